package ueventd

import (
	"os"
	"path"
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
	tmpfs   bool // /dev is one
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
func (l *labels) forDevice(n names, kind filecon.Kind) string {
	if l.rules == nil {
		return ""
	}
	label, _ := l.rules.BestMatch(n.nodes[0], slices.Concat(n.nodes[1:], n.links), kind)
	return label
}

// forPath returns the label of a folder or link, or "" if no rule gives one.
func (l *labels) forPath(name string, kind filecon.Kind) string {
	if l.rules == nil {
		return ""
	}
	label, _ := l.rules.Lookup(name, kind)
	return label
}

// atCreation reports whether files get their labels as they are made, which is all that Android's policies allow.
// A reload may change the answer at any time.
func (l *labels) atCreation() bool {
	return l.tmpfs && unix.Access(layout.RelabelNodes, unix.F_OK) != nil
}

// create runs makeFile so that name gets label. If made is true and there is an error, the file has another label.
func (l *labels) create(name, label string, makeFile func() error) (made bool, err error) {
	if l.tmpfs && l.inherit(name, label, makeFile) {
		return true, nil
	}
	if l.atCreation() && selinux.WithFileLabel(label, makeFile) == nil {
		return true, nil
	}
	if err := makeFile(); err != nil {
		return false, err
	}
	if hasLabel(name, label) {
		return true, nil
	}
	return true, selinux.SetLinkLabel(name, label)
}

// inherit creates a file that should have the label of its folder, and reports whether it got that.
// Most nodes do, and asking for a label costs more than the rest of their making.
func (l *labels) inherit(name, label string, makeFile func() error) bool {
	if label != l.forPath(path.Dir(name), filecon.Dir) || makeFile() != nil {
		return false
	}
	if hasLabel(name, label) {
		return true
	}
	_ = os.Remove(name) // if it stays, creating it again says so
	return false
}

// keep gives label to a file that exists. It reports false if the file can get it only by being created again.
func (l *labels) keep(name, label string) (kept bool, err error) {
	switch {
	case hasLabel(name, label):
		return true, nil
	case l.atCreation():
		return false, nil
	}
	return true, selinux.SetLinkLabel(name, label)
}

func hasLabel(name, label string) bool {
	if label == "" {
		return true
	}
	current, err := selinux.LinkLabel(name)
	return err == nil && current == label
}

// restoreTree labels a folder in /sys, and what is in it.
func (l *labels) restoreTree(dir string) {
	if l.rules == nil {
		return
	}
	if _, ok := l.rules.Lookup(dir, filecon.Dir); !ok && l.rules.Folder(dir).Barren() {
		return
	}
	// Android's policies do not let ueventd ask whether a context is valid. Init has checked them all.
	options := restorecon.Options{Recursive: true, SkipContextCheck: true}
	if _, err := restorecon.Run(l.rules, options, dir); err != nil && !vanished(err) {
		l.log.Errorf("%v", err)
	}
}
