package restorecon

import (
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/selinux/filecon"
)

// self is the name by which the root folder is an entry of itself.
const self = "."

// A folder is an open directory.
type folder struct {
	view
	fd     int
	fs     *filesystem
	parent *folder
	depth  int
	top    bool // it is not walked, and only holds a path that the caller named

	digest     *filecon.Digest // to store if all goes well
	users      atomic.Int32    // the tasks and open subfolders that need fd
	incomplete atomic.Bool     // something beneath is not known to be right
	linked     atomic.Bool     // something beneath has several names
}

// A view is what the rules say about the inside of a folder.
type view struct {
	prefix     string // its path, ending in a slash
	rules, old filecon.Folder
}

func (r *run) viewOf(path string) view {
	v := view{prefix: strings.TrimSuffix(path, "/") + "/", rules: r.rules.Folder(path)}
	if r.old != nil {
		v.old = r.old.Folder(path)
	}
	return v
}

func (r *run) viewInside(v view, name string) view {
	if name == self {
		return v
	}
	v.prefix, v.rules = v.prefix+name+"/", v.rules.Enter(name)
	if r.old != nil {
		v.old = v.old.Enter(name)
	}
	return v
}

func (v *view) path(name string) string {
	if name == self {
		return v.prefix
	}
	return v.prefix + name
}

// rule returns the rule that has a context for an entry, and whether this run is to apply it.
func (r *run) rule(v *view, name string, kind filecon.Kind) (rule filecon.Rule, found, due bool) {
	match := func(rules *filecon.Rules, folder filecon.Folder) (filecon.Rule, bool) {
		if name == self {
			return rules.Match(v.prefix, kind)
		}
		return folder.Match(name, kind)
	}
	rule, found = match(r.rules, v.rules)
	if !found || rule.Context == filecon.None {
		return rule, false, false
	}
	if r.old == nil {
		return rule, true, true
	}
	before, _ := match(r.old, v.old)
	return rule, true, before.Context != rule.Context
}

// appData reports whether what a folder holds takes its labels from seapp_contexts.
func appData(prefix string) bool {
	rest, ok := strings.CutPrefix(prefix, "/data/")
	if ok && strings.HasPrefix(rest, "data/") {
		return true
	}
	if !ok {
		rest, ok = strings.CutPrefix(prefix, "/mnt/expand/")
		if !ok {
			return false
		}
		_, rest, _ = strings.Cut(rest, "/")
	}
	area, user, _ := strings.Cut(rest, "/")
	return (area == "user" || area == "user_de") && user != ""
}

// realPath makes a path absolute and resolves the links in all but its last name.
func realPath(path string) (string, error) {
	if path == "" {
		return "", unix.ENOENT
	}
	if !filepath.IsAbs(path) {
		cwd, err := os.Getwd()
		if err != nil {
			return "", err
		}
		path = cwd + "/" + path // Join would settle .. without looking at links
	}
	dir, name := filepath.Split(strings.TrimRight(path, "/"))
	if dir == "" || dir == "/" {
		return filepath.Join("/", name), nil
	}
	dir, err := filepath.EvalSymlinks(dir)
	return filepath.Join(dir, name), err
}

// openParent opens the folder that holds a real path, one name at a time and refusing links.
// If each is not nil, it is called with every folder on the way.
func (r *run) openParent(path string, each func(*folder)) (f *folder, name string, err error) {
	const flags = unix.O_PATH | unix.O_DIRECTORY | unix.O_NOFOLLOW | unix.O_CLOEXEC
	fd, err := unix.Open("/", flags, 0)
	v, rest := r.viewOf("/"), path[1:]
	for err == nil {
		f = &folder{view: v, fd: fd, top: true}
		if each != nil {
			each(f)
		}
		var more bool
		name, rest, more = strings.Cut(rest, "/")
		if !more {
			if name == "" {
				name = self
			}
			return f, name, nil
		}
		v = r.viewInside(v, name)
		fd, err = unix.Openat(f.fd, name, flags, 0)
		unix.Close(f.fd)
	}
	return nil, "", err
}

// A filesystem is what the walk needs to know of one.
type filesystem struct {
	dev  uint64
	disk bool // it keeps its files, and so can keep digests
}

// filesystemOf identifies the filesystem of an open file on the given device.
func (r *run) filesystemOf(fd int, dev uint64) *filesystem {
	known, ok := r.filesystems.Load(dev)
	if !ok {
		fs := &filesystem{dev: dev}
		var st unix.Statfs_t
		if unix.Fstatfs(fd, &st) == nil {
			const ubifsMagic = 0x24051905
			switch uint32(st.Type) {
			case unix.EXT4_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC,
				unix.JFFS2_SUPER_MAGIC, ubifsMagic:
				fs.disk = true
			}
		}
		known, _ = r.filesystems.LoadOrStore(dev, fs)
	}
	return known.(*filesystem)
}
