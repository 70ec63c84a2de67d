// Package ueventd keeps /dev and /sys as ueventd.rc says, and gives devices their modules and firmware.
package ueventd

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/ueventdrc"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/sys/kmod"
	"github.com/seinit/seinit/selinux"
)

// Options is what the daemon needs from its surroundings.
type Options struct {
	Log    *klog.Logger
	Config *ueventdrc.Config
	// Owner resolves a user and a group.
	Owner func(user, group string) (uid, gid uint32, err error)
	// BootDevices says whose partitions belong in /dev/block/by-name.
	BootDevices BootDevices
	// Tmpfs says that /dev is a tmpfs, in which the kernel makes no nodes.
	Tmpfs bool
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
	applied applied
	aliases []string
	// sending holds the devpaths whose firmware is on its way.
	sending map[string]bool
}

// Run deals with the devices that exist, and then with each that comes or goes. It returns only an error.
func Run(o Options) error {
	d := &daemon{
		Options:     o,
		aliasQueued: make(chan struct{}, 1),
		labels:      labels{log: o.Log, enabled: selinux.Enabled(), tmpfs: o.Tmpfs},
		devices:     map[string]*device{},
		holders:     map[string]string{},
		applied:     loadApplied(appliedDir),
		sending:     map[string]bool{},
	}
	d.nodeRules, d.sysRules = d.resolve(o.Config.Nodes), d.resolve(o.Config.Attributes)
	unix.Umask(0)
	// Listening before looking leaves no moment in which a device could be missed.
	var err error
	d.socket, err = openSocket(o.Config.ReceiveBuffer)
	if err != nil {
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
	d.report(d.applied.save(), appliedDir)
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
			d.Log.Warnf("the kernel dropped uevents; " +
				"scanning /sys again (a larger uevent_socket_rcvbuf_size avoids this)")
			d.scan()
			d.labels.restoreTree("/sys/devices")
			d.labels.restoreTree("/sys/module")
			overrun = false
		default:
			d.report(d.applied.save(), appliedDir)
			return nil
		}
	}
}

func (d *daemon) handle(e event) {
	if !e.valid() {
		d.Log.Warnf("ignoring a uevent with the path %q and the name %q", e.devpath, e.devname)
		return
	}
	switch e.action {
	case "remove":
		d.removeDevice(e.devpath)
		d.applied.forgetBelow("/sys" + e.devpath)
		return
	case "offline":
		return
	case "unbind":
		d.renameChildren(e.devpath)
		return
	case "bind":
		d.renameChildren(e.devpath)
	case "add":
		d.queueAlias(e.modalias)
		d.sendFirmware(e)
	}
	if e.action != "change" {
		d.labels.restoreTree("/sys" + e.devpath)
	}
	// A device that is really new has no record, unless a scan has got ahead of its event. So only an add that
	// somebody has asked for needs to undo a chmod.
	reset := e.action == "add" && e.synthetic
	d.setAttributes(e, reset)
	if e.hasNode {
		d.addDevice(e, reset)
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
