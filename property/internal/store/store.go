// Package store keeps persistent properties on disk, in Android's format.
package store

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/sys/bounded"
	"github.com/seinit/seinit/internal/sys/durable"
	"github.com/seinit/seinit/property/internal/wire"
	"github.com/seinit/seinit/textfile"
)

// Dir is the store's folder, and File its name there.
const (
	Dir  = "/data/property"
	File = "persistent_properties"
)

// Every save writes the whole file, so it may not grow beyond maxSize. One from elsewhere may be larger.
const (
	maxSize     = 2 << 20
	maxReadSize = 16 << 20
)

// ErrFull means that the store may not grow.
var ErrFull = fmt.Errorf("the store of saved properties has reached its limit of %d MiB", maxSize>>20)

// Store is the saved values. It holds no descriptor, so that its disk can be unmounted.
// Its methods must not be called concurrently.
type Store struct {
	dir    string
	values map[string]string
	size   int

	// What the next save must see to.
	rooted  bool     // the folder's own name is known to be durable
	stale   bool     // the file may differ from values
	damaged []byte   // the file as it was found, to be kept aside
	legacy  []string // imported files, to be removed
}

// Load reads the store in dir, or else the files of Android 4.4, and changes nothing on disk.
// The notes say what was damaged or passed over.
func Load(dir string) (s *Store, notes []string, err error) {
	s = &Store{dir: dir, values: map[string]string{}}
	path := filepath.Join(dir, File)
	switch data, err := readFile(path); {
	case errors.Is(err, fs.ErrNotExist):
		notes, err = s.importLegacy()
		if err != nil {
			return nil, nil, err
		}
	case err != nil:
		return nil, nil, err
	default:
		var lost int
		s.values, lost = decode(data)
		if lost > 0 {
			s.stale, s.damaged = true, data
			notes = append(notes,
				fmt.Sprintf("%s is damaged: recovered %d properties, lost %d bytes; the original goes to %s",
					path, len(s.values), lost, asideName(data)))
		}
	}
	for name, value := range s.values {
		s.size += recordSize(name, value)
	}
	return s, notes, nil
}

func readFile(path string) ([]byte, error) {
	f, err := textfile.OpenTrusted(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return bounded.ReadAll(f, maxReadSize, path)
}

// asideName depends on the content, so that one damaged file neither replaces another nor is kept twice.
func asideName(data []byte) string {
	return fmt.Sprintf("%s.damaged-%08x", File, crc32.ChecksumIEEE(data))
}

func (s *Store) importLegacy() (notes []string, err error) {
	entries, err := os.ReadDir(s.dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		name := entry.Name()
		if !strings.HasPrefix(name, "persist.") {
			continue
		}
		value, err := readLegacy(filepath.Join(s.dir, name))
		if err != nil {
			notes = append(notes, fmt.Sprintf("%s/%s is not imported: %v", s.dir, wire.Printable(name), err))
			continue
		}
		s.values[name], s.legacy, s.stale = value, append(s.legacy, name), true
	}
	return notes, err
}

func readLegacy(path string) (string, error) {
	var st unix.Stat_t
	if err := unix.Lstat(path, &st); err != nil {
		return "", err
	} else if int(st.Uid) != os.Geteuid() || int(st.Gid) != os.Getegid() || st.Nlink != 1 || st.Mode&0o077 != 0 {
		return "", fmt.Errorf("it must be root's alone, with one link; it has owner %d:%d, mode %04o and %d links",
			st.Uid, st.Gid, st.Mode&0o7777, st.Nlink)
	}
	data, err := readFile(path)
	if err != nil {
		return "", err
	}
	if refusal := wire.Check(filepath.Base(path), string(data)); refusal != nil {
		return "", refusal
	}
	return string(data), nil
}

// Values returns a copy of the saved values.
func (s *Store) Values() map[string]string { return maps.Clone(s.values) }

// Change sets or removes one value.
type Change struct {
	Name, Value string
	Remove      bool
}

// Undo returns the change that would bring back what is saved under a name now.
func (s *Store) Undo(name string) Change {
	value, ok := s.values[name]
	return Change{name, value, !ok}
}

// Save makes changes durable, all or none, along with any repair or import that Load began.
func (s *Store) Save(changes ...Change) error {
	size, stale := s.size, s.stale
	undo := make([]Change, len(changes))
	for i, change := range changes {
		undo[i] = s.Undo(change.Name)
		stale = stale || undo[i] != change
		s.apply(change)
	}
	var err error
	if s.size > max(size, maxSize) {
		err = ErrFull
	} else if stale {
		err = s.write()
	}
	if err == nil {
		return nil
	}
	for i := range undo {
		s.apply(undo[len(undo)-1-i])
	}
	if errors.Is(err, durable.ErrUnsynced) {
		_ = s.write() // the refused values are in place; if this fails too, stale stays set
	}
	return err
}

func (s *Store) apply(change Change) {
	if old, ok := s.values[change.Name]; ok {
		s.size -= recordSize(change.Name, old)
		delete(s.values, change.Name)
	}
	if !change.Remove {
		s.size += recordSize(change.Name, change.Value)
		s.values[change.Name] = change.Value
	}
}

func (s *Store) write() error {
	if err := s.checkDir(); err != nil {
		return err
	}
	if s.damaged != nil {
		if err := durable.WriteFile(filepath.Join(s.dir, asideName(s.damaged)), s.damaged, 0o600); err != nil {
			return err
		}
		s.damaged = nil
	}
	if err := durable.WriteFile(filepath.Join(s.dir, File), encode(s.values), 0o600); err != nil {
		s.stale = s.stale || errors.Is(err, durable.ErrUnsynced)
		return err
	}
	for _, name := range s.legacy {
		_ = os.Remove(filepath.Join(s.dir, name)) // one that stays is ignored, now that the file exists
	}
	s.stale, s.legacy = false, nil
	return nil
}

// checkDir makes sure that the store's folder is a folder, not a link, and that its own name is on the disk.
func (s *Store) checkDir() error {
	if !s.rooted {
		if err := durable.SyncDir(filepath.Dir(s.dir)); err != nil {
			return err
		}
		s.rooted = true
	}
	info, err := os.Lstat(s.dir)
	if err == nil && !info.IsDir() {
		return &fs.PathError{Op: "open", Path: s.dir, Err: unix.ENOTDIR}
	}
	return err
}
