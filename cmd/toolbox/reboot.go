package main

import (
	"context"
	"flag"
	"time"

	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/property"
)

func init() {
	applets["reboot"] = command.Command{Run: reboot, Help: `usage: reboot [-p] [TARGET]

Asks init to stop the services, unmount the disks and reboot, by setting sys.powerctl.
TARGET, such as bootloader, is passed to the firmware.

  -p  power off instead`}.Main
}

func reboot(args []string) error {
	var powerOff bool
	args, err := command.ParseFlags(args, func(set *flag.FlagSet) { set.BoolVar(&powerOff, "p", false, "") })
	if err != nil {
		return err
	} else if len(args) > 1 {
		return command.UsageError("too many arguments")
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
