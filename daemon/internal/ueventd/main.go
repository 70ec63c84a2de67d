package ueventd

import (
	"context"
	"strings"

	"github.com/seinit/seinit/daemon/internal/machine"
	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/internal/config/ids"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/config/ueventdrc"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/property"
)

// Command is the program ueventd.
var Command = command.Command{Run: run, Help: `
usage: ueventd

Gives device nodes and /sys attributes the owner, mode and label that /ueventd.rc and
file_contexts ask for, makes the links in /dev/block, and loads modules and firmware.
Init starts it, except in a container.`}

func run(args []string) error {
	if len(args) > 0 {
		return command.UsageError("it takes no arguments")
	}
	if err := machine.Require(); err != nil {
		return err
	}
	log := klog.Kernel("ueventd")
	config, problems := ueventdrc.Load(rc.System(machine.Property))
	log.Lines(klog.Error, problems.Error())
	return Run(Options{
		Log: log, Config: config,
		BootDevices: strings.FieldsFunc(machine.Property("ro.boot.boot_devices"), func(r rune) bool { return r == ',' }),
		Owner: func(user, group string) (uid, gid uint32, err error) {
			if uid, err = ids.System.User(user); err == nil {
				gid, err = ids.System.Group(group)
			}
			return uid, gid, err
		},
		Ready: func() {
			if machine.Property("ro.cold_boot_done") != "" {
				return
			}
			if err := property.Set(context.Background(), "ro.cold_boot_done", "true"); err != nil {
				log.Errorf("%v", err)
			}
		},
	})
}
