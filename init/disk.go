package initd

import (
	"io/fs"
	"os"
	"strconv"
	"time"

	"github.com/seinit/seinit/init/internal/rights"
	"github.com/seinit/seinit/init/internal/security"
	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/cmdline"
	"github.com/seinit/seinit/internal/sys/scrub"
	"github.com/seinit/seinit/property/server"
)

const (
	// rebootLimit is how long a slot that has failed its trial gets for a shutdown in order.
	rebootLimit = time.Minute
)

// readDiskHandover takes in what the initramfs of a disk has found out, and returns it as kernel arguments.
// They go before the kernel's own, and so win.
func (b *boot) readDiskHandover() string {
	text := os.Getenv(bootdisk.HandoverVar)
	args := cmdline.Parse(text)
	started, err := strconv.ParseInt(args.Get(bootdisk.StartedKey), 10, 64)
	if err != nil {
		return ""
	}
	b.started, b.verityRoot = started, args.Get(bootdisk.RootKey)
	return text + " "
}

// limitTrial reboots a new slot that is not confirmed in time, which uses up one of its tries.
// It does not rely on the action loop, which may be what hangs.
func (b *boot) limitTrial(props *server.Server) {
	if props.Get(bootdisk.Trial) != "1" {
		return
	}
	limit := bootdisk.DefaultConfirmTimeout
	if text := props.Get(bootdisk.ConfirmTimeout); text != "" {
		seconds, err := strconv.ParseUint(text, 10, 31)
		if err != nil || seconds == 0 {
			b.log.Errorf("%s=%s is not a number of seconds above 0; using %v", bootdisk.ConfirmTimeout, text, limit)
		} else {
			limit = time.Duration(seconds) * time.Second
		}
	}
	time.Sleep(limit)
	if props.Get(bootdisk.Confirmed) == "1" {
		return
	}
	b.log.Errorf("this slot was not confirmed within %v; rebooting", limit)
	shutdown.Go(func() {
		_ = props.Set("sys.powerctl", "reboot") // if this fails, Finish follows
	})
	time.Sleep(rebootLimit)
	shutdown.Finish(shutdown.Request{Reboot: true, Failed: true})
}

// checkRoot reads all of the root once the boot has completed. Damage is then found while the other slot is
// likely to be sound, and not months later, when some program first needs the block.
func (b *boot) checkRoot(policy *security.Policy, completed <-chan struct{}) {
	<-completed
	label, labelled := policy.FileContext(b.verityRoot, fs.ModeDevice)
	if labelled && !rights.Has(label, "blk_file", "open", "read") {
		b.log.Infof("the policy does not let init read %s, so blocks are checked only when used", b.verityRoot)
	} else if err := scrub.Device(b.verityRoot); err != nil {
		b.log.Errorf("cannot check the root: %v", err)
	} else {
		b.log.Infof("every block of the root is sound")
	}
}
