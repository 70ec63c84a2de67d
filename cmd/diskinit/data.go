package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/sys/durable"
	"github.com/seinit/seinit/internal/sys/klog"
)

// dataState is what the superblock of /data says. Nothing but an extra check of the root follows from it.
type dataState int

const (
	interrupted dataState = iota // or damaged, or unreadable
	unmounted
	blank
)

const headSize = 2048 // to the end of ext4's superblock

func stateOf(head []byte) dataState {
	const (
		magicAt, magic                = 1024 + 0x38, 0xef53
		stateAt, clean                = 1024 + 0x3a, 1
		featuresAt, journalIsUnplayed = 1024 + 0x60, 4
	)
	le := binary.LittleEndian
	switch {
	case bytes.Count(head, []byte{0}) == len(head):
		return blank
	case le.Uint16(head[magicAt:]) == magic && le.Uint16(head[stateAt:]) == clean &&
		le.Uint32(head[featuresAt:])&journalIsUnplayed == 0:
		return unmounted
	}
	return interrupted
}

func readHead(device string) ([]byte, error) {
	f, err := os.Open(device)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	head := make([]byte, headSize)
	_, err = io.ReadFull(f, head)
	return head, err
}

// prepareData lets the partition fill the disk, and gives it an empty filesystem if misc asks for one.
// The request is cleared last, so after a power cut the next boot does it all again.
func prepareData(log *klog.Logger, d disk) (dataState, error) {
	head, err := readHead(d.node(bootdisk.Data))
	if err != nil {
		return interrupted, err
	}
	state := stateOf(head)
	request, err := readHead(d.node(bootdisk.Misc))
	if err != nil {
		return state, err
	}
	wipe := bytes.HasPrefix(request, []byte(bootdisk.WipeRequest))
	if err := fitTable(d, wipe && state == blank); err != nil {
		log.Errorf("cannot fit the partition table to %s: %v", d, err)
	}
	if !wipe {
		if state == blank {
			return interrupted, nil // it has lost its superblock
		}
		return state, nil
	}
	log.Warnf("making an empty /data on %s", d.partition(bootdisk.Data))
	if err := durable.WriteInPlace(d.node(bootdisk.Data), 0, writeEmptyData); err != nil {
		return state, err
	}
	return state, durable.WriteInPlace(d.node(bootdisk.Misc), 0, func(misc *os.File) error {
		_, err := misc.Write(make([]byte, len(bootdisk.WipeRequest)))
		return err
	})
}

// fitTable also gives a new disk GUIDs of its own, which tell it from the others that were made of its image.
func fitTable(d disk, isNew bool) error {
	f, table, err := d.open(os.O_RDWR)
	if err != nil {
		return err
	}
	defer f.Close()
	if grown := table.Grow(bootdisk.Data.Number); !grown && !isNew {
		return nil
	}
	if isNew {
		table.RenewGUIDs()
	}
	if err := table.Write(f); err != nil {
		return err
	}
	return unix.IoctlSetInt(int(f.Fd()), unix.BLKRRPART, 0)
}

// writeEmptyData writes the filesystem that the initramfs carries. Init grows it once it is mounted.
func writeEmptyData(device *os.File) error {
	size, err := device.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	_ = onRange(device, unix.BLKDISCARD, size) // many disks cannot discard
	if err := onRange(device, unix.BLKZEROOUT, bootdisk.EmptyDataSize); err != nil {
		return fmt.Errorf("clear %s: %w", device.Name(), err)
	}
	pieces, err := os.ReadDir(bootdisk.EmptyData)
	if err != nil {
		return err
	}
	for _, piece := range pieces {
		offset, err := strconv.ParseInt(piece.Name(), 10, 64)
		if err != nil {
			return err
		}
		data, err := os.ReadFile(filepath.Join(bootdisk.EmptyData, piece.Name()))
		if err != nil {
			return err
		}
		if _, err := device.WriteAt(data, offset); err != nil {
			return err
		}
	}
	return nil
}

// onRange applies an ioctl to the first length bytes of a device.
func onRange(device *os.File, request uintptr, length int64) error {
	span := [2]int64{0, length}
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, device.Fd(), request, uintptr(unsafe.Pointer(&span))); errno != 0 {
		return errno
	}
	return nil
}
