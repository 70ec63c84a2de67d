package initd

import (
	"fmt"
	"os"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/security"
	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/init/internal/supervisor"
	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/property/server"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/selinux/avc"
	"github.com/seinit/seinit/selinux/restorecon"
)

// secondStage labels the system, starts the property service and becomes the action loop.
// It returns only if the system cannot boot.
func (b *boot) secondStage() error {
	unix.Umask(0)
	_ = os.Unsetenv(bootdisk.HandoverVar) // services would inherit it; the name is valid
	secure := b.mode != disabled
	var access *avc.Cache
	if secure {
		log := b.log.Tag("avc")
		var err error
		access, err = avc.New(func(line string) { log.Warnf("%s", line) })
		if err != nil {
			return err
		}
	}
	policy, err := security.Open(security.Config{
		Handover: b.policy, Log: b.log, SELinux: secure, Go: shutdown.Go,
	})
	if err != nil {
		return err
	}

	loop := supervisor.New(supervisor.Config{
		Log: b.log, Container: b.container, SELinux: secure, Access: access,
		Restorecon: policy.Restorecon, FileContext: policy.FileContext,
	})
	completed := make(chan struct{})
	announceCompletion := sync.OnceFunc(func() { close(completed) })
	logLine := func(priority int, line string) { b.log.Logf(klog.Level(priority), "%s", line) }
	props, err := server.New(server.Config{
		Log:      &server.Logger{Print: logLine},
		Contexts: policy.PropertyContexts(), Access: access, Container: b.container, Cmdline: b.cmdline,
		SingleArea: secure && !policy.HasContext("u:object_r:properties_serial:s0"),
		Changed: func(name, value string) {
			if name == "sys.boot_completed" && value == "1" {
				policy.BootCompleted()
				announceCompletion()
			}
			loop.PropertyChanged(name, value)
		},
		Powerctl:     loop.Powerctl,
		Control:      loop.Control,
		ReloadPolicy: policy.Reload,
		Restorecon:   func(path string) error { return policy.Restorecon(path, restorecon.Options{Recursive: true}) },
		FileContext:  policy.FileContext,
		Go:           shutdown.Go,
	})
	if err != nil {
		return fmt.Errorf("no property service: %w", err)
	}
	// These come first, so that no .prop file can say otherwise.
	facts := map[string]string{
		"ro.boottime.init": strconv.FormatInt(b.started, 10),
		"ro.container":     digit(b.container),
		"ro.debuggable":    digit(b.debug),
	}
	if b.bootDisk != "" {
		facts[layout.BootDisk] = b.bootDisk
	}
	for name, value := range facts {
		if err := props.Set(name, value); err != nil {
			b.log.Errorf("%v", err)
		}
	}
	policy.Attach(props)
	props.LoadBoot()

	if secure {
		if err := b.setMode(); err != nil {
			return err
		}
	}
	if err := props.Serve(); err != nil {
		return fmt.Errorf("no property service: %w", err)
	}
	b.log.Infof("serving properties; SELinux is %s", b.mode)
	if !b.container {
		shutdown.Go(func() { b.watchDev(policy, props) })
		shutdown.Go(func() { b.loadLateModules(policy, completed) })
	}
	if b.verityRoot != "" {
		shutdown.Go(func() { b.limitTrial(props) })
		shutdown.Go(func() { b.checkRoot(policy, completed) })
	}
	loop.Run(props)
	panic("the action loop returned")
}

// setMode needs no right where the first stage has set the mode already.
func (b *boot) setMode() error {
	err := selinux.SetEnforcing(b.mode == enforcing)
	if err == nil {
		return nil
	}
	err = fmt.Errorf("cannot make SELinux %s: %w", b.mode, err)
	if b.mode == enforcing {
		return err
	}
	b.log.Warnf("%v", err)
	b.mode = enforcing
	return nil
}

func digit(on bool) string {
	if on {
		return "1"
	}
	return "0"
}
