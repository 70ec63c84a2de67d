package mounts

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/fstab"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/textfile"
)

// MountAll is the command "mount_all [FSTAB] [--early|--late]". It tries every entry, and records
// how each mount point fared in its property.
func (m *Mounter) MountAll(args []string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	entries, err := m.read(args)
	errs := []error{err}
	entries = slices.DeleteFunc(entries, isSwap)
	for len(entries) > 0 {
		n := 1
		for n < len(entries) && isAlternative(entries[0], entries[n]) {
			n++
		}
		errs = append(errs, m.mountOneOf(entries[:n]))
		entries = entries[n:]
	}
	return oneLine(errs)
}

// UnmountAll is the command "umount_all [FSTAB]".
func (m *Mounter) UnmountAll(args []string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	entries, err := m.read(args)
	errs := []error{err}
	for _, e := range slices.Backward(entries) {
		if isSwap(e) || isAmendment(e) || e.Dir == "/" {
			continue
		}
		if m.sealed[e.Dir] || !m.isMounted(e.Dir) || m.Container && !m.own[e.Dir] {
			continue
		}
		if err := m.unmount(e.Dir, isBind(e) && e.Flags&unix.MS_REC != 0); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", e.Pos, err))
		} else {
			m.publish(e.Dir, unmounted)
		}
	}
	return oneLine(errs)
}

func isSwap(e fstab.Entry) bool { return e.Type == "swap" }

// isAlternative reports whether next is to be tried if first fails, as when an f2fs entry follows one for ext4.
func isAlternative(first, next fstab.Entry) bool {
	return next.Dir == first.Dir && !isAmendment(next) && next.Source != next.Dir
}

// isAmendment reports whether e changes a mount that is there already, and makes none.
func isAmendment(e fstab.Entry) bool {
	return e.Flags&unix.MS_REMOUNT != 0 || e.Type == "none" && onlyPropagation(e)
}

// read returns the entries that args select. With bad lines it returns the good ones and an error.
func (m *Mounter) read(args []string) ([]fstab.Entry, error) {
	selection, err := fstab.ParseSelection(args)
	if err != nil {
		return nil, err
	}
	paths := []string{selection.Path}
	if selection.Path == "" {
		paths = fstab.DefaultPaths(m.Get)
	}
	var file textfile.File
	for _, path := range paths {
		file, err = textfile.ReadTrusted(path)
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	if err != nil {
		return nil, err
	}
	entries, problems := fstab.Parse(file)
	if problems.Err() != nil {
		m.Log.Lines(klog.Error, problems.Error())
		err = fmt.Errorf("%s has bad lines", file.Name)
	} else {
		m.Log.Lines(klog.Warning, problems.Error())
	}
	for i, e := range entries {
		entries[i] = m.onBootDisk(e)
	}
	return slices.DeleteFunc(entries, func(e fstab.Entry) bool { return !selection.Includes(e) }), err
}

func (m *Mounter) mountOneOf(choices []fstab.Entry) error {
	first := choices[0]
	if m.sealed[first.Dir] {
		if isAmendment(first) || first.Source == first.Dir {
			return nil // the entry that it amends has failed, and said so
		}
		if err := m.unmount(first.Dir, true); err != nil {
			return err
		}
	}
	var firstFailure state
	var errs []error
	for _, e := range choices {
		s, err := m.mountEntry(e)
		if err == nil {
			m.publish(e.Dir, s)
			return nil
		}
		if firstFailure == "" {
			firstFailure = s
		}
		errs = append(errs, fmt.Errorf("%s: %s is %s: %w", e.Pos, e.Dir, s, err))
		if s == refused {
			break // a later choice would be the same disk without its protection
		}
	}
	m.seal(first.Dir)
	m.publish(first.Dir, firstFailure)
	if first.NoFail {
		m.Log.Warnf("%v", oneLine(errs))
		return nil
	}
	return oneLine(errs)
}

// mountEntry returns an error if e ends up not mounted.
func (m *Mounter) mountEntry(e fstab.Entry) (state, error) {
	if err := e.Refusal(); err != nil {
		return refused, err
	}
	if len(e.Skipped) > 0 {
		m.Log.Infof("%s: skipped, as only Android has them: %s", e.Pos, strings.Join(e.Skipped, ", "))
	}
	if e.Flags&(unix.MS_REMOUNT|unix.MS_BIND) == 0 && !isChange(e) && m.isMounted(e.Dir) {
		if m.Get(property(e.Dir)) == string(corrupt) {
			return corrupt, nil
		}
		return m.inspect(e), nil
	}
	if m.Container && !m.confine(&e) {
		return skipped, nil
	}
	if isBind(e) {
		return m.mountBind(e)
	}
	if !isAmendment(e) {
		if err := os.MkdirAll(e.Dir, 0o755); err != nil {
			return failed, err
		}
		if _, isTag := e.Tag(); isTag || strings.HasPrefix(e.Source, "/") {
			return m.mountDisk(e)
		}
	}
	if err := m.mount(e); err != nil {
		return failed, err
	}
	return m.inspect(e), nil
}

// seal makes the mount point of a failed entry read-only.
// Otherwise what is written there would look saved, and be gone at the next boot.
func (m *Mounter) seal(dir string) {
	if os.MkdirAll(dir, 0o755) != nil || m.isMounted(dir) {
		return
	}
	readOnlyBind := fstab.Entry{Source: dir, Dir: dir, Flags: unix.MS_BIND | unix.MS_REC | unix.MS_RDONLY}
	if err := m.mount(readOnlyBind); err != nil {
		m.Log.Errorf("cannot make %s read-only: %v", dir, err)
		return
	}
	mark(&m.sealed, dir)
}

// oneLine is errors.Join for a log that gives each command one line.
func oneLine(errs []error) error {
	if err := errors.Join(errs...); err != nil {
		return errors.New(strings.ReplaceAll(err.Error(), "\n", "; "))
	}
	return nil
}
