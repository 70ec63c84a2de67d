package ueventd

import (
	"io/fs"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/restorecon"
)

// labels applies the file_contexts that is in force. Without one, its methods do nothing.
type labels struct {
	log     *klog.Logger
	enabled bool
	rules   *filecon.Rules
	loaded  version
}

type version struct {
	inode   uint64
	changed unix.Timespec
}

// refresh loads the rules again if init has replaced them.
func (l *labels) refresh() {
	const file = layout.InForce + "/" + layout.FileContexts
	var st unix.Stat_t
	if !l.enabled || unix.Stat(file, &st) != nil || l.loaded == (version{st.Ino, st.Ctim}) {
		return
	}
	l.loaded = version{st.Ino, st.Ctim}
	if rules, err := filecon.LoadTrusted(file); err != nil {
		l.log.Lines(klog.Error, err.Error())
	} else {
		l.rules = rules
	}
}

// forDevice returns one label for all the nodes of a device, or "" if no rule gives one.
func (l *labels) forDevice(n names, mode fs.FileMode) string {
	if l.rules == nil {
		return ""
	}
	label, _ := l.rules.BestMatch(n.nodes[0], slices.Concat(n.nodes[1:], n.links), filecon.KindOf(mode))
	return label
}

func (l *labels) restore(name string, mode fs.FileMode) error {
	if l.rules == nil {
		return nil
	}
	label, _ := l.rules.Lookup(name, filecon.KindOf(mode))
	return l.set(name, label)
}

func (l *labels) set(name, label string) error {
	if label == "" {
		return nil
	}
	if current, err := selinux.LinkLabel(name); err == nil && current == label {
		return nil
	}
	return selinux.SetLinkLabel(name, label)
}

// restoreTree labels a folder in /sys, and what is in it.
func (l *labels) restoreTree(dir string) {
	if l.rules == nil {
		return
	}
	if _, ok := l.rules.Lookup(dir, filecon.Dir); !ok && l.rules.Folder(dir).Barren() {
		return
	}
	if _, err := restorecon.Run(l.rules, restorecon.Options{Recursive: true}, dir); err != nil && !vanished(err) {
		l.log.Errorf("%v", err)
	}
}
