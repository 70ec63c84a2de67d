package main

import (
	"context"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/property"
)

func init() {
	applets["reboot"] = command.Command{Run: reboot, Help: `usage: reboot [-p] [TARGET]

Asks init to stop the services, unmount the disks and reboot, by setting sys.powerctl.
TARGET, such as bootloader, is passed to the firmware.

  -p  power off instead`}.Main
	for _, name := range []string{"poweroff", "halt"} {
		applets[name] = command.Command{Run: poweroff, Help: "usage: " + name + ` [-f [-n]]

Asks init to stop the services, unmount the disks and power off, by setting sys.powerctl.

  -f  sync and power off at once, without init
  -n  with -f, do not sync
  -p  has no effect`}.Main
	}
}

func reboot(args []string) error {
	var powerOff bool
	flags := command.NewFlags()
	flags.Letter(&powerOff, "p")
	args, err := flags.Leading(args)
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
	return requestPower(request)
}

func poweroff(args []string) error {
	var force, noSync bool
	flags := command.NewFlags()
	flags.Letter(&force, "f")
	flags.Letter(&noSync, "n")
	flags.Letter(new(bool), "p")
	args, err := flags.Leading(args)
	switch {
	case err != nil:
		return err
	case len(args) > 0:
		return command.UsageError("too many arguments")
	case !force:
		return requestPower("shutdown")
	case !noSync:
		unix.Sync()
	}
	return unix.Reboot(unix.LINUX_REBOOT_CMD_POWER_OFF)
}

// requestPower returns only if init refuses.
func requestPower(request string) error {
	if err := property.Set(context.Background(), "sys.powerctl", request); err != nil {
		return err
	}
	// A script must not go on to its next line.
	for {
		time.Sleep(time.Hour)
	}
}
