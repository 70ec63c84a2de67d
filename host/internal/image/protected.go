package image

import (
	"bytes"
	"debug/elf"
	"io/fs"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/fit"
	"github.com/seinit/seinit/internal/config/layout"
)

// protection names the permissions on one object of the root with which a process could change what runs.
type protection struct {
	path  string
	mode  fs.FileMode
	class string
	perms []string
}

var (
	// A second name for a file is enough, since restorecon gives the file the label of that name.
	changeFile   = []string{"write", "append", "setattr", "link", "unlink", "rename", "relabelfrom", "mounton"}
	changeLink   = []string{"unlink", "rename", "relabelfrom"}
	changeFolder = []string{"rename", "relabelfrom", "mounton"}
	addToFolder  = []string{"add_name"}
)

// protections covers the root's rc files, policy and programs, the folders and links that lead to them,
// and the folders from which a new file would be read at the start or run as a command.
func (im *Image) protections(start *startup) []protection {
	var all []protection
	read := map[string]bool{}
	for _, name := range slices.Concat(start.paths(), start.scripts(), []string{layout.Init, layout.Bin}) {
		nearest := im.nearest(name)
		read[nearest.Path] = true
		if nearest.Mode.IsDir() {
			all = append(all, protection{nearest.Path, nearest.Mode, "dir", addToFolder})
		}
	}

	onTheWay := map[string]bool{}
	for name, e := range im.sorted() {
		if isState(name) || !read[name] && !e.decidesWhatRuns(name) {
			continue
		}
		if e.is(unix.S_IFREG) {
			all = append(all, protection{name, e.fileMode(), "file", changeFile})
		}
		markWithFolders(onTheWay, name)
	}
	for name, e := range im.sorted() {
		if target, _ := im.Open(name); e.is(unix.S_IFLNK) && onTheWay[target.Path] && !isState(name) {
			all = append(all, protection{name, e.fileMode(), "lnk_file", changeLink})
			markWithFolders(onTheWay, name)
		}
	}
	all = append(all, protection{"/", fs.ModeDir, "dir", changeFolder})
	for name, e := range im.sorted() {
		if e.is(unix.S_IFDIR) && onTheWay[name] {
			all = append(all, protection{name, e.fileMode(), "dir", changeFolder})
		}
	}
	return slices.DeleteFunc(all, func(p protection) bool { return isState(p.path) })
}

func markWithFolders(set map[string]bool, name string) {
	for ; !set[name]; name = path.Dir(name) {
		set[name] = true
	}
}

// isState reports whether a path is in a folder that is filled at run time, and so is no part of the root.
func isState(name string) bool {
	top, _, _ := strings.Cut(name[1:], "/")
	return slices.Contains([]string{"data", "dev", "proc", "run", "sys", "tmp", "var"}, top)
}

// codeEndings leaves out .js, which is mostly what a web server hands to its clients.
var codeEndings = []string{".rc", ".sh", ".py", ".pyc", ".pl", ".pm", ".lua", ".rb", ".php", ".jar"}

// decidesWhatRuns reports whether e looks like a program, library, module, policy, rc file or fstab.
func (e *entry) decidesWhatRuns(name string) bool {
	if !e.is(unix.S_IFREG) {
		return false
	}
	base := path.Base(name)
	isCode := e.mode&0o111 != 0 || bytes.HasPrefix(e.data, []byte(elf.ELFMAG)) || bytes.HasPrefix(e.data, []byte("#!"))
	return isCode || fit.IsPolicy(e.data) || slices.Contains(layout.PolicyFiles, base) ||
		slices.Contains(codeEndings, path.Ext(base)) || base == "fstab" || strings.HasPrefix(base, "fstab.") ||
		strings.Contains(name, moduleDir+"/")
}

// nearest returns what name leads to, or else the folder in which the missing part would be made.
func (im *Image) nearest(name string) File {
	name, _ = im.resolve(name) // a loop leads to the root
	for {
		if f, found := im.Open(name); found {
			return f
		}
		name = path.Dir(name)
	}
}
