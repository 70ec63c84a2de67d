package ueventd

import (
	"context"
	"os"

	"github.com/seinit/seinit/daemon/internal/machine"
	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/ids"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/config/ueventdrc"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/sys/mountinfo"
	"github.com/seinit/seinit/property"
)

// Command is the program ueventd.
var Command = command.Command{Run: run, Help: `
usage: ueventd

Makes the nodes and links in /dev, gives them and /sys attributes the owner, mode and label
that /ueventd.rc and file_contexts ask for, and loads modules and firmware.
Init starts it, except in a container.`}

func run(args []string) error {
	if len(args) > 0 {
		return command.UsageError("it takes no arguments")
	}
	if err := machine.Require(); err != nil {
		return err
	}
	mounts, err := mountinfo.Read()
	if err != nil {
		return err
	}
	tmpfs := mounts.TypeAt("/dev") == "tmpfs"
	log := klog.Kernel("ueventd")
	config, problems := ueventdrc.Load(rc.System(machine.Property))
	log.Lines(klog.Error, problems.Error())
	return Run(Options{
		Log:         log,
		Config:      config,
		BootDevices: findBootDevices(machine.Property, readSmall),
		Tmpfs:       tmpfs,
		Owner:       lookUpOwner,
		Ready: func() {
			if err := announceColdboot(tmpfs); err != nil {
				log.Errorf("%v", err)
			}
		},
	})
}

func lookUpOwner(user, group string) (uid, gid uint32, err error) {
	uid, err = ids.System.User(user)
	if err == nil {
		gid, err = ids.System.Group(group)
	}
	return uid, gid, err
}

// announceColdboot sets the property itself under a policy that has a type for that purpose.
func announceColdboot(tmpfs bool) error {
	info, _ := property.Describe(layout.ColdbootDone) // an unknown label is not that type
	if tmpfs && domain.Type(info.Context) != "cold_boot_done_prop" {
		return os.WriteFile(layout.ColdbootDoneFile, nil, 0o600)
	}
	if machine.Property(layout.ColdbootDone) != "" {
		return nil
	}
	return property.Set(context.Background(), layout.ColdbootDone, "true")
}
