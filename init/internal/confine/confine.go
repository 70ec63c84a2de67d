// Package confine tells what a container shares with its host, so that init can leave it alone.
package confine

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// ErrShared is the reason for not doing something in a container.
var ErrShared = errors.New("skipped in a container: the host shares it")

const (
	configfsMagic = 0x62656570
	fusectlMagic  = 0x65735543
)

// kernelFilesystems show the state of the kernel, wherever they are mounted.
var kernelFilesystems = []uint32{
	unix.PROC_SUPER_MAGIC, unix.SYSFS_MAGIC, unix.SELINUX_MAGIC, unix.SECURITYFS_MAGIC, unix.SMACK_MAGIC,
	unix.CGROUP_SUPER_MAGIC, unix.CGROUP2_SUPER_MAGIC, unix.DEBUGFS_MAGIC, unix.TRACEFS_MAGIC, unix.BPF_FS_MAGIC,
	unix.PSTOREFS_MAGIC, unix.EFIVARFS_MAGIC, unix.BINFMTFS_MAGIC, unix.RDTGROUP_SUPER_MAGIC,
	configfsMagic, fusectlMagic,
}

// Change returns ErrShared if creating or removing path, or changing its owner or mode, could reach the host.
func Change(path string) error {
	// A runtime may bind the host's own device nodes into /dev.
	var dev unix.Stat_t
	_ = unix.Stat("/dev", &dev) // without it, every node counts as the host's
	return check(path, func(st *unix.Stat_t) bool { return st.Dev == dev.Dev })
}

// Write returns ErrShared if writing to path could reach the host.
func Write(path string) error {
	return check(path, func(st *unix.Stat_t) bool {
		const mem, tty, firstPty, lastPty = 1, 5, 136, 143
		const null, zero, full = 3, 5, 7
		major, minor := unix.Major(st.Rdev), unix.Minor(st.Rdev)
		keepsNothing := major == mem && (minor == null || minor == zero || minor == full)
		ownTerminal := major == tty && minor == 0 || firstPty <= major && major <= lastPty
		return st.Mode&unix.S_IFMT == unix.S_IFCHR && (keepsNothing || ownTerminal)
	})
}

// check goes by what path leads to and not by its spelling, so links and bind mounts hide nothing.
func check(path string, ownDevice func(*unix.Stat_t) bool) error {
	var st unix.Stat_t
	target := path
	if unix.Stat(path, &st) != nil {
		// Clean would resolve ".." without regard to links.
		dir, _ := filepath.Split(path)
		target = dir + "."
	}
	var fs unix.Statfs_t
	kind := st.Mode & unix.S_IFMT
	if (kind == unix.S_IFCHR || kind == unix.S_IFBLK) && !ownDevice(&st) ||
		unix.Statfs(target, &fs) == nil && slices.Contains(kernelFilesystems, uint32(fs.Type)) ||
		filepath.Clean(path) == "/dev/kmsg" {
		return fmt.Errorf("%s: %w", path, ErrShared)
	}
	return nil
}

// Names returns ErrShared if the host name is the machine's own.
func Names() error {
	const firstUTSNamespace = 0xEFFFFFFE
	var st unix.Stat_t
	if unix.Stat("/proc/self/ns/uts", &st) != nil || st.Ino == firstUTSNamespace {
		return ErrShared
	}
	return nil
}

// Network returns ErrShared if the network interfaces are the machine's own.
func Network() error {
	// The kernel shows this setting only in its first network namespace.
	if _, err := os.Stat("/proc/sys/net/core/netdev_max_backlog"); err == nil {
		return ErrShared
	}
	return nil
}
