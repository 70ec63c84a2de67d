// Package attributes carries to init those owners, modes and file capabilities that an image's format cannot hold.
// A cpio archive has no extended attributes, and only root can give away the files of a container's folder.
package attributes

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/textfile"
)

// Path is where such an image has the list.
const Path = "/.seinit-attributes"

// Header is the list's first line.
const Header = "seinit-attributes 1\n"

// CapabilityName is the extended attribute that holds a program's capabilities.
const CapabilityName = "security.capability"

// File is one line of the list.
type File struct {
	Path           string
	UID, GID, Mode uint32
	Capabilities   uint64
}

const format = "%d %d %o %x %q\n"

// Line returns the file's line.
func (f File) Line() string { return fmt.Sprintf(format, f.UID, f.GID, f.Mode, f.Capabilities, f.Path) }

// CapabilityValue returns the attribute that makes the capabilities permitted and effective, as setcap's +ep does.
func CapabilityValue(capabilities uint64) []byte {
	const revision2, effective = 0x02000000, 1
	var value []byte
	// Each half of the permitted set is followed by that of the inheritable one.
	for _, word := range []uint32{revision2 | effective, uint32(capabilities), 0, uint32(capabilities >> 32), 0} {
		value = binary.LittleEndian.AppendUint32(value, word)
	}
	return value
}

func parse(list textfile.File) ([]File, error) {
	var files []File
	for pos, line := range list.Lines() {
		if pos.Line == 1 {
			if line+"\n" != Header {
				return nil, pos.Errorf("this init does not know the list's version")
			}
			continue
		}
		var f File
		if _, err := fmt.Sscanf(line, format, &f.UID, &f.GID, &f.Mode, &f.Capabilities, &f.Path); err != nil {
			return nil, pos.Errorf("the line is damaged: %v", err)
		}
		files = append(files, f)
	}
	return files, nil
}

// Apply carries out the list at Path and removes it. Most images have none.
func Apply() error {
	list, err := textfile.ReadTrusted(Path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	files, err := parse(list)
	for _, f := range files {
		if fileErr := f.apply(); fileErr != nil {
			err = errors.Join(err, fmt.Errorf("fs_config: %s: %w", f.Path, fileErr))
		}
	}
	return errors.Join(err, os.Remove(Path))
}

// apply changes the owner first, since that clears the setuid bit and the capabilities.
func (f File) apply() error {
	if err := unix.Lchown(f.Path, int(f.UID), int(f.GID)); err != nil {
		return fmt.Errorf("cannot give it to %d:%d: %w", f.UID, f.GID, err)
	}
	if err := unix.Chmod(f.Path, f.Mode); err != nil || f.Capabilities == 0 {
		return err
	}
	if err := unix.Lsetxattr(f.Path, CapabilityName, CapabilityValue(f.Capabilities), 0); err != nil {
		return fmt.Errorf("cannot set its capabilities, which need a tmpfs with CONFIG_TMPFS_XATTR or a disk: %w", err)
	}
	return nil
}
