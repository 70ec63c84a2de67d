package main

import (
	"os"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/sys/fat"
	"github.com/seinit/seinit/internal/sys/klog"
)

// repairESP clears away what a power cut has left of an update, before the system mounts the ESP.
func repairESP(log *klog.Logger, d disk) error {
	f, err := os.OpenFile(d.node(bootdisk.ESP), os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	needed, err := fat.Repair(f)
	if needed && err == nil {
		log.Infof("the ESP had not been unmounted, and is in order again")
	}
	return err
}
