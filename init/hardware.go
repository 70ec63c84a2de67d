package initd

import (
	"io/fs"
	"os"
	"time"

	"github.com/seinit/seinit/init/internal/devnode"
	"github.com/seinit/seinit/init/internal/mounts"
	"github.com/seinit/seinit/init/internal/powerbutton"
	"github.com/seinit/seinit/init/internal/rights"
	"github.com/seinit/seinit/init/internal/security"
	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/sys/kmod"
	"github.com/seinit/seinit/property/server"
)

const (
	pollInterval = 20 * time.Millisecond
	pollLimit    = time.Minute
	// lateLimit keeps a boot that never completes from being without its power button.
	lateLimit = 5 * time.Second
)

// watchDev follows what ueventd makes in /dev: the sign that its coldboot is done, and power buttons.
func (b *boot) watchDev(policy *security.Policy, props *server.Server) {
	set := func(name, value string) {
		if err := props.Set(name, value); err != nil {
			b.log.Errorf("%v", err)
		}
	}
	buttons := &powerbutton.Listener{Log: b.log, FileContext: policy.FileContext, Go: shutdown.Go}
	buttons.Pressed = func() {
		if props.Get("init.power_button") == "ignore" {
			b.log.Infof("the power button was pressed, and init.power_button says to ignore it")
			return
		}
		b.log.Infof("the power button was pressed")
		set("sys.powerctl", "shutdown,powerkey")
	}
	coldbootDone := func() bool { return props.Get(layout.ColdbootDone) != "" }
	look := func() {
		if _, err := os.Lstat(layout.ColdbootDoneFile); err == nil && !coldbootDone() {
			set(layout.ColdbootDone, "true")
		}
		buttons.Scan()
	}
	if label, labelled := policy.FileContext("/dev", fs.ModeDir); !labelled || rights.Has(label, "dir", "watch") {
		err := devnode.Watch([]string{"/dev", powerbutton.InputDir}, look)
		b.log.Warnf("a power button that appears after the coldboot will not work: %v", err)
	}
	// A policy from before Android 11 allows no watch, so init polls, but only until the coldboot is done.
	for deadline := time.Now().Add(pollLimit); !coldbootDone() && time.Now().Before(deadline); look() {
		time.Sleep(pollInterval)
	}
	look()
}

// loadLateModules loads the drivers that nothing in the boot waits for. The kernel's check of a module's signature
// is slow enough to delay a boot with one processor, even from the background.
func (b *boot) loadLateModules(policy *security.Policy, completed <-chan struct{}) {
	if _, err := os.Lstat(layout.ModulesLate); err != nil {
		return
	}
	select {
	case <-completed:
	case <-time.After(lateLimit):
	}
	// The image's policy allows the load, or the builder would have written no list. An override may not.
	if label, labelled := policy.FileContext(layout.ModulesLate, 0); labelled && !rights.MayLoadModules(label) {
		b.log.Warnf("the policy does not let init load the modules in %s", layout.ModulesLate)
	} else if err := kmod.LoadList(layout.ModulesLate); err != nil {
		b.log.Lines(klog.Error, err.Error())
	}
}

// findBootDisk looks for the partition that the bootloader has named. ueventd cannot, as no policy lets it read
// a disk, and before Linux 6.13 the kernel does not say a partition's UUID.
func (b *boot) findBootDisk() {
	if b.bootPartUUID == "" || b.verityRoot != "" { // a disk's initramfs has found it already
		return
	}
	var err error
	b.bootDisk, err = mounts.DiskWithPartition(b.bootPartUUID)
	if err != nil {
		b.log.Errorf("androidboot.boot_part_uuid: %v; /dev/block/by-name stays empty", err)
	}
}
