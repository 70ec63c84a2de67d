package image

import (
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/internal/sys/attributes"
	"github.com/seinit/seinit/textfile"
)

// applyFSConfig gives files the owners, modes and capabilities that the tree asks for. A later line wins.
func (im *Image) applyFSConfig(o Options) error {
	file, err := tree.ReadDescription(o.Tree, tree.FSConfig)
	if err != nil {
		return err
	}
	rules, err := tree.ParseFSConfig(file)
	if err != nil {
		return err
	}
	var problems textfile.Problems
	for _, rule := range rules {
		if rule.Folder && rule.IsPlain() {
			problems.Add(rule.Pos, im.Mkdir(rule.Pattern))
		}
	}
	for _, rule := range rules {
		err := im.applyFileRule(rule)
		if !errors.Is(err, errNoMatch) || o.Variant == Debug || !isForDebug(o.Tree, rule) {
			problems.Add(rule.Pos, err)
		}
	}
	return problems.Err()
}

var errNoMatch = errors.New("nothing in the image matches")

func isForDebug(dir string, rule tree.FileRule) bool {
	debug := os.DirFS(filepath.Join(dir, tree.DebugDir))
	// /etc and /bin lead into /system, and a tree may use either name.
	short := strings.TrimPrefix(rule.Pattern, "/system")
	for _, pattern := range []string{short, "/system" + short} {
		if found, _ := fs.Glob(debug, strings.TrimPrefix(pattern, "/")); len(found) > 0 { // the pattern is well formed
			return true
		}
	}
	return false
}

func (im *Image) applyFileRule(rule tree.FileRule) error {
	uid, userErr := im.accounts().User(rule.User)
	gid, groupErr := im.accounts().Group(rule.Group)
	if err := errors.Join(userErr, groupErr); err != nil {
		return fmt.Errorf("%s; declare it in %s", strings.SplitN(err.Error(), "\n", 2)[0], tree.Accounts)
	}
	names, err := im.matching(rule)
	if err != nil {
		return err
	}
	for _, name := range names {
		e, mode := im.entries[name], rule.Mode
		if isMounted(name) {
			return fmt.Errorf("%s is hidden by a mount: set its owner and mode in an rc file, or in ueventd.rc", name)
		} else if rule.Capabilities != 0 && !bytes.HasPrefix(e.data, []byte(elf.ELFMAG)) {
			return fmt.Errorf("%s cannot have capabilities: the kernel gives them only to a compiled program", name)
		}
		if e.is(unix.S_IFDIR) && !rule.IsPlain() && !rule.Folder {
			mode |= mode & 0o444 >> 2 // whoever may read the files may enter the folders
		}
		e.mode, e.uid, e.gid = e.mode&unix.S_IFMT|mode, uid, gid
		e.capabilities, e.configured = rule.Capabilities, true
	}
	return nil
}

func isMounted(name string) bool {
	return slices.ContainsFunc([]string{"/data/", "/dev/", "/proc/", "/sys/"}, func(dir string) bool {
		return strings.HasPrefix(name+"/", dir)
	})
}

// matching returns the sorted names of the files and folders that a rule is for.
func (im *Image) matching(rule tree.FileRule) ([]string, error) {
	// Links are followed in the folders that come before any wildcard.
	fixed := len(rule.Pattern)
	if at := strings.IndexAny(rule.Pattern, `*?[\`); at >= 0 {
		fixed = strings.LastIndex(rule.Pattern[:at], "/")
	} else if !rule.Beneath && !rule.Folder {
		fixed = strings.LastIndex(rule.Pattern, "/")
	}
	dir, err := im.resolve(rule.Pattern[:fixed])
	if err != nil {
		return nil, err
	}
	pattern := path.Join(dir, rule.Pattern[fixed:])
	if rule.IsPlain() && im.entries[pattern].is(unix.S_IFLNK) {
		// Following it could give one command's rights to all of busybox.
		target, _ := im.resolve(pattern) // a loop leads nowhere
		return nil, fmt.Errorf("%s is a link, which has no owner or mode of its own: it leads to %s",
			rule.Pattern, target)
	}
	var names []string
	for name, e := range im.entries {
		if (e.is(unix.S_IFDIR) || !rule.Folder && !e.is(unix.S_IFLNK)) && matches(pattern, name, rule.Beneath) {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return nil, fmt.Errorf("%w %s; a path that ends in / makes a folder", errNoMatch, rule.Pattern)
	}
	slices.Sort(names)
	return names, nil
}

func matches(pattern, name string, beneath bool) bool {
	if !beneath {
		matched, _ := path.Match(pattern, name) // the pattern is well formed
		return matched
	}
	return name != "/" && (matches(pattern, path.Dir(name), false) || matches(pattern, path.Dir(name), true))
}

// attributeList returns the file from which init sets what a format has lost, or nil if it has lost nothing.
func (im *Image) attributeList(lost func(*entry) bool) *entry {
	var lines []byte
	for name, e := range im.sorted() {
		if lost(e) {
			f := attributes.File{
				Path: name, UID: e.uid, GID: e.gid, Mode: e.mode &^ unix.S_IFMT, Capabilities: e.capabilities,
			}
			lines = append(lines, f.Line()...)
		}
	}
	if lines == nil {
		return nil
	}
	return newFile(append([]byte(attributes.Header), lines...), false)
}
