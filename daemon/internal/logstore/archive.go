package logstore

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strconv"
)

// The methods in this file wait for the disk. They may run beside a Writer and Readers, but not beside each other.
// No file stays open, so the log does not keep its disk from being unmounted.

// Archive copies what is new in memory to the disk and syncs it. It frees the memory of the complete segments.
func (s Store) Archive() error {
	boot, err := s.numberBoot()
	if err != nil {
		return err
	}
	for _, b := range Buffers {
		err = cmp.Or(err, s.archiveBuffer(b, boot))
	}
	return err
}

// numberBoot gives this boot the number after the last one on the disk, unless it has one.
func (s Store) numberBoot() (int, error) {
	if boot := s.thisBoot(); boot != 0 {
		return boot, nil
	}
	// Without its folder, the disk may not be mounted yet.
	if _, err := os.Stat(s.Disk); err != nil {
		return 0, err
	}
	earlier, err := s.EarlierBoots()
	if err != nil {
		return 0, err
	}
	boot := slices.Max(append(earlier, 0)) + 1
	return boot, os.Symlink(strconv.Itoa(boot), s.bootLink())
}

func (s Store) archiveBuffer(b Buffer, boot int) error {
	segments, err := list(s.Memory, b)
	if err != nil {
		return err
	}
	for i, source := range segments {
		if err := s.copySegment(source, segment{boot, b, source.index}); err != nil {
			return err
		}
		if i < len(segments)-1 {
			if err := remove(s.Memory, source); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s Store) copySegment(source, dest segment) error {
	have := fileSize(dest.in(s.Disk))
	if fileSize(source.in(s.Memory)) <= have {
		return nil
	}
	data, err := os.ReadFile(source.in(s.Memory))
	if errors.Is(err, fs.ErrNotExist) {
		return nil // the writer needed the room
	} else if err != nil {
		return err
	}
	data = data[:bytes.LastIndexByte(data, '\n')+1]
	if int64(len(data)) <= have {
		return nil
	}
	if have == 0 {
		if err := s.makeRoom(dest.buffer); err != nil {
			return err
		}
	}
	file, err := os.OpenFile(dest.in(s.Disk), os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err := file.WriteAt(data[have:], have); err != nil {
		return err
	}
	if err := file.Sync(); err != nil || have > 0 {
		return err
	}
	return syncDir(s.Disk)
}

// makeRoom removes a buffer's oldest segments, until a whole new one fits into its share.
func (s Store) makeRoom(b Buffer) error {
	segments, err := list(s.Disk, b)
	if err != nil {
		return err
	}
	free := s.Size.Share(b) - blocks(s.Size.segment(b))
	for i, segment := range slices.Backward(segments) {
		free -= blocks(fileSize(segment.in(s.Disk)))
		if free < 0 {
			return remove(s.Disk, segments[:i+1]...)
		}
	}
	return nil
}

// ClearDisk removes a buffer's records from the disk: those of this boot, or else those of all earlier ones.
func (s Store) ClearDisk(b Buffer, earlier bool) error {
	segments, err := list(s.Disk, b)
	this := s.thisBoot()
	segments = slices.DeleteFunc(segments, func(s segment) bool { return (s.boot == this) == earlier })
	if err != nil || len(segments) == 0 {
		return err
	}
	return cmp.Or(remove(s.Disk, segments...), syncDir(s.Disk))
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}
