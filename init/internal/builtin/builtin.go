// Package builtin holds the rc commands that act on the system and not on services or the queue.
// Any of them may block, so init runs them beside its loop.
package builtin

import (
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"

	"github.com/seinit/seinit/init/internal/confine"
	"github.com/seinit/seinit/init/internal/devnode"
	"github.com/seinit/seinit/init/internal/mounts"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/selinux/restorecon"
)

// System is what the commands act through.
type System struct {
	Log                *klog.Logger
	Container, SELinux bool
	// FileContext returns the label for a new file, or "".
	FileContext func(path string, mode fs.FileMode) string
	Restorecon  func(path string, opts restorecon.Options) error
	Mounts      *mounts.Mounter
}

// reach says what a command needs in order to mean anything.
type reach int

const (
	anywhere    reach = iota // the command itself refuses what would reach a container's host
	machine                  // it changes the kernel, which a container shares
	withSELinux              // without SELinux there is nothing to do
)

type command struct {
	reach reach
	run   func(s *System, args []string) error
}

var commands = map[string]command{
	"chdir":         {anywhere, chdir},
	"chmod":         {anywhere, chmod},
	"chown":         {anywhere, chown},
	"chroot":        {anywhere, chroot},
	"copy":          {anywhere, copyWhole},
	"copy_per_line": {anywhere, copyPerLine},
	"mkdir":         {anywhere, mkdir},
	"readahead":     {anywhere, readahead},
	"rm":            {anywhere, rm},
	"rmdir":         {anywhere, rmdir},
	"symlink":       {anywhere, symlink},
	"wait":          {anywhere, wait},
	"write":         {anywhere, write},

	"domainname": {anywhere, domainname},
	"hostname":   {anywhere, hostname},
	"ifup":       {anywhere, ifup},
	"insmod":     {machine, insmod},
	"loglevel":   {anywhere, loglevel},
	"setkey":     {machine, setkey},
	"sysclktz":   {machine, sysclktz},

	"mount":      {anywhere, func(s *System, args []string) error { return s.Mounts.Mount(args) }},
	"mount_all":  {anywhere, func(s *System, args []string) error { return s.Mounts.MountAll(args) }},
	"swapoff":    {anywhere, func(s *System, args []string) error { return s.Mounts.Swapoff(args[0]) }},
	"swapon_all": {anywhere, func(s *System, args []string) error { return s.Mounts.SwaponAll(args) }},
	"umount":     {anywhere, func(s *System, args []string) error { return s.Mounts.Unmount(args[0]) }},
	"umount_all": {anywhere, func(s *System, args []string) error { return s.Mounts.UnmountAll(args) }},

	"restorecon":           {anywhere, func(s *System, args []string) error { return s.restorecon(args, false) }},
	"restorecon_recursive": {anywhere, func(s *System, args []string) error { return s.restorecon(args, true) }},
	"setenforce":           {withSELinux, setenforce},
	"setsebool":            {withSELinux, setsebool},
}

// usesDevices holds the commands whose arguments may name a device that ueventd has yet to make.
var usesDevices = map[string]bool{
	"chmod": true, "chown": true, "copy": true, "copy_per_line": true, "restorecon": true, "write": true,
}

// Has reports whether a command is one of this package's.
func Has(name string) bool {
	_, ok := commands[name]
	return ok
}

// Run runs a command whose arguments have been counted and expanded.
// The error wraps confine.ErrShared if it was left undone for the sake of a container's host.
func (s *System) Run(name string, args []string) error {
	c := commands[name]
	switch {
	case c.reach == machine && s.Container:
		return confine.ErrShared
	case c.reach == withSELinux && (!s.SELinux || s.Container):
		return nil
	}
	if usesDevices[name] && !s.Container {
		for _, arg := range args {
			devnode.Await(arg)
		}
	}
	return c.run(s, args)
}

func (s *System) restorecon(args []string, recursive bool) error {
	if s.Container {
		return nil
	}
	var errs []error
	paths, opts := 0, restorecon.Options{Recursive: recursive, OneFilesystem: true}
	for _, arg := range args {
		switch {
		case !strings.HasPrefix(arg, "--"):
			paths++
			errs = append(errs, s.Restorecon(arg, opts))
		case paths > 0:
			return fmt.Errorf("the flag %s must come before the paths", arg)
		case arg == "--recursive":
			opts.Recursive = true
		case arg == "--cross-filesystems":
			opts.OneFilesystem = false
		case arg == "--force":
			opts.Force = true
		case arg != "--skip-ce" && arg != "--data-data":
			return fmt.Errorf("unknown flag %s", arg)
		}
	}
	if paths == 0 {
		return errors.New("no path follows the flags")
	}
	return errors.Join(errs...)
}

func setenforce(_ *System, args []string) error {
	on, err := parseSwitch(args[0])
	if err != nil {
		return err
	}
	// The policy may not let init write the mode, even the one in force.
	if now, err := selinux.Enforcing(); err == nil && now == on {
		return nil
	}
	return selinux.SetEnforcing(on)
}

func setsebool(_ *System, args []string) error {
	on, err := parseSwitch(args[1])
	if err != nil {
		return err
	}
	return selinux.SetBooleans(map[string]bool{args[0]: on})
}

func parseSwitch(word string) (bool, error) {
	switch strings.ToLower(word) {
	case "1", "true", "on":
		return true, nil
	case "0", "false", "off":
		return false, nil
	}
	return false, fmt.Errorf("%q is none of 1, true, on, 0, false and off", word)
}

func number(word string, lowest, highest int64) (int64, error) {
	n, err := strconv.ParseInt(word, 0, 64)
	if err != nil || n < lowest || n > highest {
		return 0, fmt.Errorf("%q is not a whole number from %d to %d", word, lowest, highest)
	}
	return n, nil
}
