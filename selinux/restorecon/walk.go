package restorecon

import (
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/selinux/filecon"
)

// Each level of the walk holds a descriptor. Only one worker at a time goes below deepLevel, so that
// a tree dug down to PATH_MAX cannot use up those of the process.
const deepLevel = 32

const direntsSize = 16 << 10

var errTooDeep = fmt.Errorf("the path is longer than PATH_MAX, %d bytes", unix.PathMax)

// named relabels one of the caller's paths. Its error is that it cannot get there.
func (w *worker) named(path string) error {
	for above := path; above != "/"; {
		above = filepath.Dir(above)
		if w.excluded[above] {
			return nil
		}
	}
	f, name, err := w.openParent(path, nil)
	if err != nil {
		return err
	}
	defer unix.Close(f.fd)
	if appData(f.prefix) {
		w.warn(nil, path, errors.New("left alone: app data takes its label from seapp_contexts"))
	} else if w.ctx.Err() == nil {
		w.dropStaleDigestsAbove(f, path)
		w.visit(f, name)
	}
	return nil
}

// visitAll visits the entries in some records from getdents.
func (w *worker) visitAll(f *folder, dirents string) {
	const lengthAt, typeAt, nameAt = 16, 18, 19 // in struct linux_dirent64
	for dirents != "" {
		if w.ctx.Err() != nil {
			f.incomplete.Store(true)
			return
		}
		length := binary.NativeEndian.Uint16([]byte(dirents[lengthAt:typeAt]))
		record := dirents[:length]
		dirents = dirents[length:]
		name, _, _ := strings.Cut(record[nameAt:], "\x00")
		kind := kindOf(uint32(record[typeAt]) << 12)
		if name == "." || name == ".." || kind != filecon.Any && !w.matters(f, name, kind) {
			continue
		}
		// The last entry is never given away: it may be all that this worker was given.
		if kind != filecon.Dir || dirents == "" || !w.offer(f, record) {
			w.visit(f, name)
		}
	}
}

// matters decides, without a system call, whether an entry may need work.
func (w *worker) matters(f *folder, name string, kind filecon.Kind) bool {
	if _, found, _ := w.rule(&f.view, name, kind); found {
		return true
	}
	return kind == filecon.Dir && canMatch(w.viewInside(f.view, name))
}

func canMatch(v view) bool { return !v.rules.Barren() && !appData(v.prefix) }

func (w *worker) visit(f *folder, name string) {
	if len(w.excluded) > 0 && w.excluded[f.path(name)] {
		f.incomplete.Store(true)
		return
	}
	if len(f.prefix)+len(name) >= unix.PathMax {
		w.callFailed(f, name, "label it or anything beneath it", errTooDeep)
		return
	}
	file, err := w.lstat(f, name)
	if err != nil {
		w.callFailed(f, name, "examine it", err)
		return
	}
	kind := kindOf(file.mode)
	if kind == filecon.Dir && !w.mayCross(f, file.dev) {
		return
	}
	// A folder is labelled before it is opened: its old label may not allow that.
	if rule, found, due := w.rule(&f.view, name, kind); found {
		w.countCheck()
		if kind != filecon.Dir && file.links > 1 {
			w.visitLink(f, name, file, rule, due)
		} else if due {
			w.relabel(f, name, file.dev, rule)
		}
	}
	if kind == filecon.Dir && w.Recursive {
		w.descend(f, name)
	}
}

// mayCross reports whether the walk goes on from f to a folder on the given device.
func (w *worker) mayCross(f *folder, dev uint64) bool {
	if f.top || dev == f.fs.dev {
		return true
	}
	// No digest can vouch for what will be mounted there next time.
	f.incomplete.Store(true)
	return !w.OneFilesystem
}

func (w *worker) descend(parent *folder, name string) {
	v := w.viewInside(parent.view, name)
	if !canMatch(v) {
		return
	}
	if w.old != nil && v.old.Digest() == v.rules.Digest() {
		w.skipped.Add(1)
		return
	}
	fd, err := unix.Openat(parent.fd, name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if errors.Is(err, unix.ELOOP) || errors.Is(err, unix.ENOTDIR) {
		err = unix.ENOENT // something else has taken its place
	}
	if err != nil {
		w.callFailed(parent, name, "open it", err)
		return
	}
	f := &folder{view: v, fd: fd, parent: parent, depth: parent.depth + 1}
	f.users.Store(1)
	parent.users.Add(1)
	defer w.release(f)

	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		w.callFailed(parent, name, "examine it", err)
		return
	}
	f.fs = w.filesystemOf(fd, st.Dev)
	if !w.mayCross(parent, st.Dev) {
		return
	}
	if f.fs.disk && w.Only == nil && w.upToDate(f) {
		w.skipped.Add(1)
		return
	}
	if f.depth == deepLevel {
		w.deep.Lock()
		defer w.deep.Unlock()
	}
	w.list(f, name)
}

func (w *worker) list(f *folder, name string) {
	base := len(w.dirents)
	// Until the end is reached, not even a panic may leave a digest behind.
	finished := false
	defer func() {
		w.dirents = w.dirents[:base]
		if !finished {
			f.incomplete.Store(true)
		}
	}()
	for !finished && w.ctx.Err() == nil {
		w.dirents = slices.Grow(w.dirents[:base], direntsSize)
		room := w.dirents[base : base+direntsSize]
		n, err := unix.Getdents(f.fd, room)
		if err != nil {
			w.callFailed(f.parent, name, "list it", err)
			return
		}
		w.dirents = w.dirents[:base+n]
		// The names are good until the next batch. Whatever keeps one makes a path of it first.
		if dirents := unsafe.String(&room[0], n); n < direntsSize/2 || !w.offer(f, dirents) {
			w.visitAll(f, dirents)
		}
		finished = n == 0
	}
}

// release ends one use of f. The last one closes it, and tells its parent how things went.
func (w *worker) release(f *folder) {
	for ; !f.top && f.users.Add(-1) == 0; f = f.parent {
		switch {
		case f.incomplete.Load():
			f.parent.incomplete.Store(true)
		case !f.linked.Load():
			w.storeDigest(f)
		case f.parent.top && f.digest != nil:
			w.links.waiting = append(w.links.waiting, f)
			return
		}
		if f.linked.Load() {
			f.parent.linked.Store(true)
		}
		unix.Close(f.fd)
	}
}

func kindOf(mode uint32) filecon.Kind {
	switch mode & unix.S_IFMT {
	case unix.S_IFREG:
		return filecon.File
	case unix.S_IFDIR:
		return filecon.Dir
	case unix.S_IFLNK:
		return filecon.Symlink
	case unix.S_IFCHR:
		return filecon.CharDevice
	case unix.S_IFBLK:
		return filecon.BlockDevice
	case unix.S_IFIFO:
		return filecon.FIFO
	case unix.S_IFSOCK:
		return filecon.Socket
	}
	return filecon.Any
}
