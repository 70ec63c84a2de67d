// Package ueventdrc reads ueventd.rc files. It makes no system call, so the daemon and the host's checker share it.
package ueventdrc

import (
	"path"

	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/textfile"
)

// The limits on a set of files.
const (
	maxRules = 100_000
	maxFiles = 256
)

const defaultReceiveBuffer = 2 << 20

// Config is what a set of files says.
type Config struct {
	Files []string
	// Nodes are the /dev rules, and Attributes the /sys rules. For each file, the last match wins.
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
	l := newLoader()
	l.parse(f)
	return &l.config, l.problems
}

// Load reads those of Android's ueventd.rc files that exist, each followed by its imports.
func Load(src rc.Source) (*Config, textfile.Problems) {
	l := newLoader()
	// Android's own ueventd.rc imports the two in /vendor/etc and /odm/etc. A file is read only once.
	files := []string{
		"/ueventd.rc", "/system/etc/ueventd.rc", "/vendor/etc/ueventd.rc", "/odm/etc/ueventd.rc",
		"/vendor/ueventd.rc", "/odm/ueventd.rc",
	}
	if hardware := src.Property("ro.hardware"); hardware != "" {
		files = append(files, path.Clean("/ueventd."+hardware+".rc"))
	}
	importer := rc.Importer{Source: src, Parse: l.parse, MaxFiles: maxFiles, Problems: &l.problems}
	for _, file := range files {
		_ = importer.ReadFile(file) // each of them is optional
	}
	return &l.config, l.problems
}

type loader struct {
	config   Config
	problems textfile.Problems
}

func newLoader() *loader {
	return &loader{config: Config{
		Subsystems: map[string]Section{}, Drivers: map[string]Section{}, ReceiveBuffer: defaultReceiveBuffer,
	}}
}
