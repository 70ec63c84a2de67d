package main

import (
	"context"
	"errors"
	"strings"

	"github.com/seinit/seinit/cmd/toolbox/internal/hotplug"
	"github.com/seinit/seinit/internal/ids"
	"github.com/seinit/seinit/internal/klog"
	"github.com/seinit/seinit/internal/rc"
	"github.com/seinit/seinit/internal/ueventd"
	"github.com/seinit/seinit/property"
)

func init() {
	applets["ueventd"] = applet{help: `usage: ueventd

Gives device nodes and /sys attributes the owner, mode and label that /ueventd.rc and
file_contexts ask for, makes the links in /dev/block, and loads modules and firmware.
Init starts it, except in a container.`, run: runUeventd}
}

func runUeventd(args []string) error {
	if len(args) > 0 {
		return usageError("it takes no arguments")
	}
	if err := requireMachine(); err != nil {
		return err
	}
	log := klog.Kernel("ueventd")
	config, problems := ueventd.Load(rc.System(propertyOrEmpty))
	log.Lines(klog.Error, problems.Error())
	return hotplug.Run(hotplug.Options{
		Log: log, Config: config,
		BootDevices: strings.FieldsFunc(propertyOrEmpty("ro.boot.boot_devices"), func(r rune) bool { return r == ',' }),
		Owner: func(user, group string) (uid, gid uint32, err error) {
			if uid, err = ids.System.User(user); err == nil {
				gid, err = ids.System.Group(group)
			}
			return uid, gid, err
		},
		Ready: func() {
			if propertyOrEmpty("ro.cold_boot_done") != "" {
				return
			}
			if err := property.Set(context.Background(), "ro.cold_boot_done", "true"); err != nil {
				log.Errorf("%v", err)
			}
		},
	})
}

func propertyOrEmpty(name string) string {
	value, _ := property.Get(name)
	return value
}

// requireMachine keeps a daemon that drives hardware off a container's host, and off any machine that has another init.
func requireMachine() error {
	switch propertyOrEmpty("ro.container") {
	case "0":
		return nil
	case "":
		return errors.New("this system was not started by seinit's init")
	}
	return errors.New("the devices of a container are its host's")
}
