package main

import (
	"context"
	"flag"
	"time"

	"github.com/seinit/seinit/property"
)

func init() {
	applets["reboot"] = applet{`usage: reboot [-p] [TARGET]

Asks init to stop the services, unmount the disks and reboot, by setting sys.powerctl.
TARGET, such as bootloader, is passed to the firmware.

  -p  power off instead`, reboot}
}

func reboot(args []string) error {
	var powerOff bool
	args, err := parseFlags(args, func(set *flag.FlagSet) { set.BoolVar(&powerOff, "p", false, "") })
	if err != nil {
		return err
	} else if len(args) > 1 {
		return usageError("too many arguments")
	}
	request := "reboot"
	if powerOff {
		request = "shutdown"
	}
	if len(args) == 1 {
		request += "," + args[0]
	}
	if err := property.Set(context.Background(), "sys.powerctl", request); err != nil {
		return err
	}
	// A script must not go on to its next line.
	for {
		time.Sleep(time.Hour)
	}
}
