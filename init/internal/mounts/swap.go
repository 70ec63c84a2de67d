package mounts

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/fstab"
)

// SwaponAll is the command "swapon_all [FSTAB]".
func (m *Mounter) SwaponAll(args []string) error {
	if m.Container {
		m.Log.Infof("swapon_all: skipped in a container")
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	entries, err := m.read(args)
	errs := []error{err}
	for _, e := range entries {
		if !isSwap(e) {
			continue
		}
		if err := m.swapon(e); err != nil && e.NoFail {
			m.Log.Warnf("%s: %v", e.Pos, err)
		} else if err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", e.Pos, err))
		}
	}
	return oneLine(errs)
}

// Swapoff is the command "swapoff PATH".
func (m *Mounter) Swapoff(path string) error {
	if m.Container {
		m.Log.Infof("swapoff %s: skipped in a container", path)
		return nil
	}
	return swapCall("swapoff", unix.SYS_SWAPOFF, path, 0)
}

func (m *Mounter) swapon(e fstab.Entry) error {
	if err := errors.Join(e.Refusal(), m.locate(&e)); err != nil {
		return err
	}
	if err := sizeZram(e); err != nil {
		return err
	}
	h, err := readHead(e.Source, blankSize)
	if err != nil {
		return err
	}
	if page := os.Getpagesize(); string(h[page-len(swapMagic):page]) != swapMagic {
		if blank, err := isBlank(e.Source); err != nil {
			return err
		} else if !blank {
			return fmt.Errorf("%s is neither swap space nor blank, and is left as it is", e.Source)
		}
		if err := makeSwap(e.Source); err != nil {
			return err
		}
	}
	var flags uintptr
	if e.SwapPriority >= 0 {
		const preferPriority = 0x8000
		flags = preferPriority | uintptr(e.SwapPriority)
	}
	return swapCall("swapon", unix.SYS_SWAPON, e.Source, flags)
}

func sizeZram(e fstab.Entry) error {
	size := e.ZramBytes
	if e.ZramPercent != 0 {
		var info unix.Sysinfo_t
		if err := unix.Sysinfo(&info); err != nil {
			return err
		}
		memory := uint64(info.Totalram) * uint64(info.Unit) //nolint:unconvert // 32 bits wide on arm
		size = memory / 100 * e.ZramPercent
	}
	if size == 0 {
		return nil
	}
	device, err := filepath.EvalSymlinks(e.Source)
	if err != nil {
		return err
	}
	err = os.WriteFile("/sys/block/"+filepath.Base(device)+"/disksize", []byte(strconv.FormatUint(size, 10)), 0)
	if errors.Is(err, unix.EBUSY) { // it has a size already
		return nil
	}
	return err
}

const swapMagic = "SWAPSPACE2"

// makeSwap writes the first page of a swap area: version 1, the number of the last page, and the magic.
func makeSwap(path string) error {
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	size, err := f.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	page := make([]byte, os.Getpagesize())
	binary.NativeEndian.PutUint32(page[1024:], 1)
	binary.NativeEndian.PutUint32(page[1028:], uint32(min(size/int64(len(page))-1, 1<<32-1)))
	copy(page[len(page)-len(swapMagic):], swapMagic)
	if _, err := f.WriteAt(page, 0); err != nil {
		return err
	}
	return f.Sync()
}

func swapCall(op string, call uintptr, path string, flags uintptr) error {
	name, err := unix.BytePtrFromString(path)
	if err != nil {
		return err
	}
	if _, _, errno := unix.Syscall(call, uintptr(unsafe.Pointer(name)), flags, 0); errno != 0 {
		return &fs.PathError{Op: op, Path: path, Err: errno}
	}
	return nil
}
