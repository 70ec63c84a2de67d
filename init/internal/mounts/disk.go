package mounts

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/mounts/blkid"
	"github.com/seinit/seinit/internal/config/fstab"
)

// mountDisk mounts an entry whose source is a device. It never writes to a damaged filesystem,
// except through its checker, and formats only a device that has never held one.
func (m *Mounter) mountDisk(e fstab.Entry) (state, error) {
	if err := m.locate(&e); err != nil {
		return missing, err
	}
	if err := detectType(&e); err != nil {
		return failed, err
	}
	if e.Formattable {
		if err := m.formatIfNew(e); err != nil {
			return failed, err
		}
	}
	var damage error
	if e.Check {
		damage = m.check(e)
		if damage != nil {
			e.Flags |= unix.MS_RDONLY
		}
	}
	err := m.mount(e)
	if isDamage(err) && damage == nil && m.mayForceCheck(e) {
		damage = m.repair(e, e.Checker(), "-fy")
		if damage != nil {
			e.Flags |= unix.MS_RDONLY
		}
		err = m.mount(e)
	}
	if e.Flags&unix.MS_RDONLY == 0 && (errors.Is(err, unix.EACCES) || errors.Is(err, unix.EROFS)) {
		protected := e
		protected.Flags |= unix.MS_RDONLY
		err = m.mount(protected)
	}
	switch {
	case errors.Is(err, unix.EINVAL) && looksSound(e):
		return failed, fmt.Errorf("%w; the kernel log names the bad option or the damage", err)
	case isDamage(err):
		return corrupt, fmt.Errorf("%s holds no sound %s filesystem, and is left as it is (%w)",
			e.Source, e.Type, errors.Unwrap(err))
	case errors.Is(err, unix.ENXIO), errors.Is(err, unix.ENOMEDIUM):
		return missing, err
	case err != nil:
		return failed, err
	case damage != nil:
		m.Log.Errorf("%s is corrupt, and is mounted read-only: %v", e.Dir, damage)
		return corrupt, nil
	}
	m.growData(e)
	if e.ReadaheadKB != 0 {
		if err := setReadahead(e.Source, e.ReadaheadKB); err != nil {
			m.Log.Warnf("%s: readahead_size_kb: %v", e.Pos, err)
		}
	}
	if m.Go != nil {
		m.watchDamage(e.Dir)
	}
	return m.inspect(e), nil
}

// detectType replaces the type auto by the one that e's device holds.
func detectType(e *fstab.Entry) error {
	if e.Type != fstab.AnyType || e.Flags&(unix.MS_BIND|unix.MS_REMOUNT) != 0 || onlyPropagation(*e) {
		return nil
	}
	device, err := openToProbe(e.Source)
	if err != nil {
		return err
	}
	defer device.Close()
	e.Type, _ = blkid.Filesystem(device)
	if e.Type == "" {
		return fmt.Errorf("cannot tell which filesystem %s holds; name its type instead of auto", e.Source)
	}
	return nil
}

// isDamage reports whether a mount failed on what it read from its device.
func isDamage(err error) bool {
	errno, _ := errors.AsType[unix.Errno](err)
	return errno == unix.EINVAL || errno == unix.EUCLEAN || errno == unix.EBADMSG || errno == unix.EIO
}

// locate completes the name of e's device and waits for it if e says so.
func (m *Mounter) locate(e *fstab.Entry) error {
	if e.Slot != fstab.NoSlot {
		suffix := m.Get("ro.boot.slot_suffix")
		if e.Slot == fstab.OtherSlot {
			suffix = map[string]string{"_a": "_b", "_b": "_a"}[suffix]
		}
		if suffix == "" {
			return errors.New("slotselect needs androidboot.slot_suffix=_a or _b")
		}
		e.Source += suffix
	}
	if err := m.awaitSource(e, fstabWait); err != nil {
		return err
	}
	if _, err := os.Stat(e.Source); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is no device %s", e.Source)
	}
	return nil
}

// head is the start of a device.
type head []byte

func readHead(device string, size int) (head, error) {
	f, err := os.Open(device)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	h := make(head, size)
	if _, err := io.ReadFull(f, h); err != nil {
		return nil, fmt.Errorf("read %s: %w", device, err)
	}
	return h, nil
}

// blankSize reaches past the superblock of every common filesystem, btrfs's at 64 KiB included.
const blankSize = 128 << 10

// blank reports whether the device is as erasing leaves it.
func (h head) blank() bool {
	return (h[0] == 0 || h[0] == 0xff) && bytes.Count(h, h[:1]) == len(h)
}

// Where an ext2, ext3 or ext4 filesystem keeps its magic number and state.
const (
	extHeadSize    = 2048
	extMagicOffset = 1024 + 0x38
	extStateOffset = 1024 + 0x3a
	extMagic       = 0xef53
	extClean       = 1
	extErrors      = 2
)

// extState returns the state in the superblock, or false if there is no superblock.
func extState(device string) (uint16, bool) {
	h, err := readHead(device, extHeadSize)
	if err != nil || binary.LittleEndian.Uint16(h[extMagicOffset:]) != extMagic {
		return 0, false
	}
	return binary.LittleEndian.Uint16(h[extStateOffset:]), true
}

// looksSound reports whether the kernel's EINVAL may be about e's options instead of its disk.
// It finds out by trying without them, read-only and attached nowhere.
func looksSound(e fstab.Entry) bool {
	if e.Options == "" {
		return false
	}
	fd, err := unix.Fsopen(e.Type, unix.FSOPEN_CLOEXEC)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	return unix.FsconfigSetString(fd, "source", e.Source) == nil && unix.FsconfigSetFlag(fd, "ro") == nil &&
		unix.FsconfigCreate(fd) == nil
}

func setReadahead(device string, kb uint64) error {
	f, err := os.Open(device)
	if err != nil {
		return err
	}
	defer f.Close()
	return unix.IoctlSetInt(int(f.Fd()), unix.BLKRASET, int(kb*2)) // in sectors
}
