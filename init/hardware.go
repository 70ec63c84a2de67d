package initd

import (
	"io/fs"
	"os"
	"time"

	"github.com/seinit/seinit/init/internal/devnode"
	"github.com/seinit/seinit/init/internal/powerbutton"
	"github.com/seinit/seinit/init/internal/rights"
	"github.com/seinit/seinit/init/internal/security"
	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/property/server"
)

const (
	pollInterval = 20 * time.Millisecond
	pollLimit    = time.Minute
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
