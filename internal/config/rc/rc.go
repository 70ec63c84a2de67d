// Package rc reads Android's init language, for init and for the host's checker alike.
package rc

import (
	"path"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// Config is what a set of rc files defines, in the order in which it was read.
type Config struct {
	Files    []string
	Actions  []*Action
	Services []*Service
}

// File is what one rc file holds.
type File struct {
	Imports  []Import
	Actions  []*Action
	Services []*Service
}

// Import is an import line. Its path may refer to properties.
type Import struct {
	Pos  textfile.Pos
	Path string
}

// Action is an "on" section.
type Action struct {
	Pos textfile.Pos
	// Event is empty for an action that only properties trigger.
	Event      string
	Conditions []Condition
	Commands   []Command
}

// Condition is a property trigger. The value * stands for any.
type Condition struct{ Name, Value string }

// Trigger returns the words after "on".
func (a *Action) Trigger() string {
	var parts []string
	if a.Event != "" {
		parts = append(parts, a.Event)
	}
	for _, c := range a.Conditions {
		parts = append(parts, "property:"+c.Name+"="+c.Value)
	}
	return strings.Join(parts, " && ")
}

// Command is a known command with a valid number of arguments, which may refer to properties.
type Command struct {
	Pos  textfile.Pos
	Name string
	Args []string
}

// StopsEnforcing reports whether the command may make SELinux permissive, if the policy lets init.
func (c Command) StopsEnforcing() bool {
	writesMode := c.Name == "write" && path.Clean(c.Args[0]) == "/sys/fs/selinux/enforce"
	return (c.Name == "setenforce" || writesMode) && strings.TrimSpace(c.Args[len(c.Args)-1]) != "1"
}

// The events that init raises by itself.
const (
	EarlyInit = "early-init"
	Init      = "init"
	LateInit  = "late-init"
	Charger   = "charger"      // in place of LateInit, when ro.bootmode is charger
	Mounted   = "nonencrypted" // after mount_all
	Shutdown  = "shutdown"
)

// LegacyEvents returns the events that Android 4.4 raised by itself and that today an action on late-init
// triggers. Init raises them if the files have no such action; otherwise the result is empty.
func (c *Config) LegacyEvents() []string {
	for _, a := range c.Actions {
		if a.Event == LateInit {
			return nil
		}
	}
	return []string{"early-fs", "fs", "post-fs", "post-fs-data", "early-boot", "boot"}
}
