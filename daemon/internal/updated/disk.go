package updated

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/sys/durable"
)

// bootedDisk is the real disk. updated.rc mounts its ESP with dirsync, so that a rename writes the new name first.
type bootedDisk struct{}

const (
	imageDir     = "/dev/esp/" + bootdisk.EntryDir + "/"
	partitionDir = "/dev/block/by-name/"
)

func (bootedDisk) list() ([]string, error) {
	entries, err := os.ReadDir(imageDir)
	names := make([]string, len(entries))
	for i, e := range entries {
		names[i] = e.Name()
	}
	return names, err
}

// read is for notes, which nothing has verified.
func (bootedDisk) read(name string) ([]byte, error) {
	const maxNote = 64
	f, err := os.Open(imageDir + name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxNote))
}

// create replaces a file by removing it, which is safer on FAT than to truncate it.
func (d bootedDisk) create(name string, fill func(io.Writer) error) error {
	if err := d.remove(name); err != nil {
		return err
	}
	return durable.WriteInPlace(imageDir+name, os.O_CREATE|os.O_EXCL, onFile(fill))
}

func (bootedDisk) rename(from, to string) error { return durable.Rename(imageDir+from, imageDir+to) }

func (bootedDisk) remove(name string) error {
	err := os.Remove(imageDir + name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return durable.SyncDir(filepath.Clean(imageDir))
}

func (bootedDisk) size(p bootdisk.Partition) (int64, error) {
	f, err := os.Open(partitionDir + p.Name)
	if err != nil {
		return 0, err
	}
	defer f.Close()
	return f.Seek(0, io.SeekEnd)
}

// write opens the partition exclusively, which the kernel refuses for the one that holds the running root.
func (bootedDisk) write(p bootdisk.Partition, fill func(io.Writer) error) error {
	return durable.WriteInPlace(partitionDir+p.Name, os.O_EXCL, onFile(fill))
}

func onFile(fill func(io.Writer) error) func(*os.File) error {
	return func(f *os.File) error { return fill(f) }
}
