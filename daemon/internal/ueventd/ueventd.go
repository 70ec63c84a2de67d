// Package ueventd keeps /dev and /sys as ueventd.rc says, and gives devices their modules and firmware.
package ueventd

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/ueventdrc"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/sys/kmod"
	"github.com/seinit/seinit/internal/sys/mtd"
	"github.com/seinit/seinit/selinux"
)

// Options is what the daemon needs from its surroundings.
type Options struct {
	Log    *klog.Logger
	Config *ueventdrc.Config
	// Owner resolves a user and a group.
	Owner func(user, group string) (uid, gid uint32, err error)
	// BootDevices limits /dev/block/by-name to the partitions of these devices.
	BootDevices []string
	// Ready is called once, when every device that was there at the start has been dealt with.
	Ready func()
}

type daemon struct {
	Options
	nodeRules, sysRules []rule
	modules             *kmod.Index // nil if there is nothing to load
	aliasQueued         chan struct{}

	mu      sync.Mutex // guards the rest, and so puts events in order
	socket  *socket
	labels  labels
	devices map[string]*device // by devpath
	holders map[string]string  // the devpath that each link belongs to
	aliases []string
	// sending holds the devpaths whose firmware is on its way.
	sending map[string]bool
}

// Run deals with the devices that exist, and then with each that comes or goes. It returns only an error.
func Run(o Options) error {
	d := &daemon{
		Options: o, aliasQueued: make(chan struct{}, 1), labels: labels{log: o.Log, enabled: selinux.Enabled()},
		devices: map[string]*device{}, holders: map[string]string{}, sending: map[string]bool{},
	}
	d.nodeRules, d.sysRules = d.resolve(o.Config.Nodes), d.resolve(o.Config.Attributes)
	unix.Umask(0)
	// Listening before looking leaves no moment in which a device could be missed.
	var err error
	if d.socket, err = openSocket(o.Config.ReceiveBuffer); err != nil {
		return err
	}
	d.tellKernelOfFirmware()
	if o.Config.Modalias {
		d.openModules()
	}
	start := time.Now()
	d.mu.Lock()
	d.labels.refresh()
	d.scan()
	d.Log.Infof("coldboot: %d devices in %d us", len(d.devices), time.Since(start).Microseconds())
	d.mu.Unlock()
	if d.modules == nil {
		d.Ready()
	} else {
		go d.loadModules()
	}
	for {
		if err := d.socket.wait(); err != nil {
			return fmt.Errorf("wait for uevents: %w", err)
		}
		if err := d.drain(); err != nil {
			return fmt.Errorf("read uevents: %w", err)
		}
	}
}

// drain handles every event that is waiting.
func (d *daemon) drain() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.labels.refresh()
	overrun := false
	for {
		e, err := d.socket.next()
		switch {
		case err == nil:
			d.handle(e)
		case errors.Is(err, errOverrun):
			// The events still queued are older than the lost ones, so they go before the scan.
			overrun = true
		case !errors.Is(err, unix.EAGAIN):
			return err
		case overrun:
			d.Log.Warnf("the kernel dropped uevents; scanning /sys again (a larger uevent_socket_rcvbuf_size avoids this)")
			d.scan()
			d.labels.restoreTree("/sys/devices")
			d.labels.restoreTree("/sys/module")
			overrun = false
		default:
			return nil
		}
	}
}

func (d *daemon) handle(e event) {
	if !e.valid() {
		d.Log.Warnf("ignoring a uevent with the path %q and the name %q", e.devpath, e.devname)
		return
	}
	if e.action == "remove" {
		d.removeDevice(e.devpath)
		return
	}
	if e.action == "unbind" || e.action == "offline" {
		return
	}
	if e.action == "add" {
		d.queueAlias(e.modalias)
		d.sendFirmware(e)
	}
	if e.action != "change" {
		d.labels.restoreTree("/sys" + e.devpath)
	}
	d.setAttributes(e)
	if e.hasNode {
		// A change, such as closing a disk that was written, must not undo a chmod made since the add.
		d.addDevice(e, e.action != "change")
	}
}

func (d *daemon) openModules() {
	index, problems := kmod.Open(filepath.Dir(layout.ModulesLoad))
	d.Log.Lines(klog.Error, problems.Error())
	if index.Useful() {
		d.modules = index
	}
}

func (d *daemon) queueAlias(modalias string) {
	if d.modules == nil || modalias == "" {
		return
	}
	d.aliases = append(d.aliases, modalias)
	select {
	case d.aliasQueued <- struct{}{}:
	default:
	}
}

// loadModules runs beside the event loop, because a module may wait for firmware while it loads.
func (d *daemon) loadModules() {
	for ready := false; ; {
		d.mu.Lock()
		aliases := d.aliases
		d.aliases = nil
		d.mu.Unlock()
		for _, alias := range aliases {
			d.report(d.modules.LoadAlias(alias), alias)
		}
		switch {
		case len(aliases) > 0:
			// A driver finds more devices, which are part of the coldboot too.
			d.report(d.drain(), "read uevents")
		case !ready:
			ready = true
			d.Ready()
		default:
			<-d.aliasQueued
		}
	}
}

func (d *daemon) report(err error, what string) {
	if err != nil {
		d.Log.Errorf("%s: %v", what, err)
	}
}

// vanished reports whether err only says that a device went away; its remove event will follow.
func vanished(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ENODEV) || errors.Is(err, unix.ENOTDIR)
}

// permission is who may use a file.
type permission struct{ mode, uid, gid uint32 }

var rootOnly = permission{mode: 0o600}

type rule struct {
	ueventdrc.Rule
	permission
}

// resolve looks up the owners of rules. A rule with an unknown owner still hides earlier
// rules, which may be wider, but lets only root in.
func (d *daemon) resolve(parsed []ueventdrc.Rule) []rule {
	rules := make([]rule, len(parsed))
	for i, r := range parsed {
		uid, gid, err := d.Owner(r.User, r.Group)
		rules[i] = rule{r, permission{r.Mode, uid, gid}}
		if err != nil {
			d.Log.Errorf("%v", r.Pos.Errorf("%v; only root may use %s", err, r.Pattern))
			rules[i].permission = rootOnly
		}
		if name, ok := r.Pattern.Partition(); ok {
			if n, err := mtd.Number(name); err != nil {
				d.Log.Warnf("%s: %v", r.Pos, err)
			} else {
				rules[i].Pattern = ueventdrc.Literal("/dev/mtd" + n)
			}
		}
	}
	return rules
}

// apply changes what differs between p and st, the state of the file at path.
func (p permission) apply(path string, st *unix.Stat_t) error {
	mode := st.Mode & 0o7777
	if st.Uid != p.uid || st.Gid != p.gid {
		// The new owner must not get the old mode, even for a moment.
		if mode&^p.mode != 0 {
			mode &= p.mode
			if err := unix.Chmod(path, mode); err != nil {
				return os.NewSyscallError("chmod", err)
			}
		}
		if err := unix.Lchown(path, int(p.uid), int(p.gid)); err != nil {
			return os.NewSyscallError("chown", err)
		}
	}
	if mode == p.mode {
		return nil
	}
	return os.NewSyscallError("chmod", unix.Chmod(path, p.mode))
}
