package mounts

import (
	"encoding/binary"
	"io"
	"os"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/fstab"
)

// onBootDisk points an entry for /data at the partition of the disk that has booted, if there is one.
// One fstab thus serves every format of image.
func (m *Mounter) onBootDisk(e fstab.Entry) fstab.Entry {
	_, isTag := e.Tag()
	if e.Dir != "/data" || isBind(e) || isAmendment(e) || !isTag && !strings.HasPrefix(e.Source, "/") {
		return e
	}
	if device := m.Get(bootdisk.DataDevice); device != "" {
		e.Source, e.Slot = device, fstab.NoSlot
	}
	return e
}

// growData lets the boot disk's /data, just mounted, fill its partition. The journal covers a power cut.
func (m *Mounter) growData(e fstab.Entry) {
	if e.Flags&unix.MS_RDONLY != 0 || !e.IsExt() || e.Source != m.Get(bootdisk.DataDevice) {
		return
	}
	if err := growExt4(e.Source, e.Dir); err != nil {
		m.Log.Errorf("cannot grow %s to the size of %s: %v", e.Dir, e.Source, err)
	}
}

func growExt4(source, dir string) error {
	const (
		blocksAt, blockShiftAt, blocksHighAt = 1024 + 0x4, 1024 + 0x18, 1024 + 0x150
		resizeFS                             = 0x40086610 // EXT4_IOC_RESIZE_FS
	)
	device, err := os.Open(source)
	if err != nil {
		return err
	}
	defer device.Close()
	h := make(head, extHeadSize)
	if _, err := io.ReadFull(device, h); err != nil {
		return err
	}
	size, err := device.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	field := func(at int) uint64 { return uint64(binary.LittleEndian.Uint32(h[at:])) }
	blocks := uint64(size) >> (10 + field(blockShiftAt))
	if blocks <= field(blocksHighAt)<<32|field(blocksAt) {
		return nil
	}
	root, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, root.Fd(), resizeFS, uintptr(unsafe.Pointer(&blocks))); errno != 0 {
		return errno
	}
	return nil
}
