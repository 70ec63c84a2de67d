// Package ueventdrc reads ueventd.rc files. It makes no system call, so the daemon and the host's checker share it.
package ueventdrc

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/textfile"
)

// The limits on a set of files.
const (
	maxRules       = 100_000
	maxFiles       = 256
	maxImportDepth = 32
)

const defaultReceiveBuffer = 2 << 20

// Config is what a set of files says.
type Config struct {
	Files []string
	// Nodes are the /dev rules, of which the last match wins. Attributes are the /sys rules, which all apply.
	Nodes, Attributes   []Rule
	Subsystems, Drivers map[string]Section
	FirmwareDirs        []string
	FirmwareHandlers    []FirmwareHandler
	ReceiveBuffer       int
	Modalias            bool
}

// Section says where the nodes of a subsystem or driver go.
type Section struct {
	Pos  textfile.Pos
	Name NameSource
	Dir  string
}

// NameSource says what a node is named after.
type NameSource int

// The values of devname.
const (
	FromDevname NameSource = iota // the kernel's name for the node
	FromDevpath                   // the device's folder in /sys
	FromSysName                   // the device's attribute "name"
)

// FirmwareHandler is a program that chooses the firmware file for some devices.
type FirmwareHandler struct {
	Pos                  textfile.Pos
	Devpath              Pattern
	User, Group, Program string
}

// Parse reads one file by itself, without its imports. Bad lines are reported and left out.
func Parse(f textfile.File) (*Config, textfile.Problems) {
	l := newLoader(rc.Source{})
	l.parse(f)
	return &l.config, l.problems
}

// Load reads those of Android's ueventd.rc files that exist, each followed by its imports.
func Load(src rc.Source) (*Config, textfile.Problems) {
	l := newLoader(src)
	// Android's own ueventd.rc imports the two in /vendor/etc and /odm/etc. A file is read only once.
	files := []string{
		"/ueventd.rc", "/system/etc/ueventd.rc", "/vendor/etc/ueventd.rc", "/odm/etc/ueventd.rc",
		"/vendor/ueventd.rc", "/odm/ueventd.rc",
	}
	if hardware := src.Property("ro.hardware"); hardware != "" {
		files = append(files, path.Clean("/ueventd."+hardware+".rc"))
	}
	for _, file := range files {
		if l.seen[file] {
			continue
		}
		if err := l.load(file); !errors.Is(err, fs.ErrNotExist) {
			l.problems.Add(textfile.Pos{File: file}, err)
		}
	}
	return &l.config, l.problems
}

type loader struct {
	src      rc.Source
	config   Config
	problems textfile.Problems
	seen     map[string]bool
	open     []string // the chain of imports that leads to the file being read
}

func newLoader(src rc.Source) *loader {
	return &loader{src: src, seen: map[string]bool{}, config: Config{
		Subsystems: map[string]Section{}, Drivers: map[string]Section{}, ReceiveBuffer: defaultReceiveBuffer,
	}}
}

func (l *loader) load(file string) error {
	switch {
	case slices.Contains(l.open, file):
		return fmt.Errorf("import cycle: %s -> %s", strings.Join(l.open, " -> "), file)
	case l.seen[file]:
		return nil
	case len(l.open) > maxImportDepth:
		return fmt.Errorf("imports nest deeper than the limit of %d", maxImportDepth)
	case len(l.seen) == maxFiles:
		return fmt.Errorf("%s is past the limit of %d files", file, maxFiles)
	}
	text, err := l.src.Read(file)
	if err != nil {
		return err
	}
	l.seen[file], l.open = true, append(l.open, file)
	for _, imp := range l.parse(text) {
		l.follow(imp)
	}
	l.open = l.open[:len(l.open)-1]
	return nil
}

func (l *loader) follow(imp rc.Import) {
	target, err := rc.Expand(imp.Path, l.src.Property)
	if err != nil {
		l.problems.Warnf(imp.Pos, "cannot import %s: %v", imp.Path, err)
		return
	}
	target = path.Join("/", target)
	names, err := l.src.List(target)
	if err != nil {
		names = []string{""}
	}
	for _, name := range slices.Sorted(slices.Values(names)) {
		file := path.Join(target, name)
		if err := l.load(file); errors.Is(err, fs.ErrNotExist) {
			l.problems.Warnf(imp.Pos, "cannot import %s: it does not exist", file)
		} else {
			l.problems.Add(imp.Pos, err)
		}
	}
}
