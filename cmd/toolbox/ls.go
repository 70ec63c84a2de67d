package main

import (
	"fmt"
	"io/fs"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/internal/sys/quote"
	"github.com/seinit/seinit/selinux"
)

func init() {
	applets["ls"] = command.Command{Run: withZ("ls", "1AadlnR", listLabels), Help: `
usage: ls -Z [-1AadlnR] [PATH...]

Lists files with their SELinux labels, one a line. Without -Z this is busybox's ls;
see 'busybox ls --help'.

  -A  also names that start with a dot
  -a  the same, and . and ..
  -d  a folder itself, not what it holds
  -l  also mode, links, owner, group, size and time
  -n  the same, with owner and group as numbers
  -R  also the folders beneath`}.Main
}

type lister struct {
	options         string
	printed, failed bool
}

func (l *lister) has(letters string) bool { return strings.ContainsAny(l.options, letters) }

func listLabels(options string, paths []string) error {
	l := lister{options: options}
	if len(paths) == 0 {
		paths = []string{"."}
	}
	var rows [][]string
	var folders []string
	for _, path := range paths {
		info, err := os.Lstat(path)
		if err != nil {
			l.fail(err)
			continue
		}
		isFolder := info.IsDir()
		if target, err := os.Stat(path); err == nil && !l.has("ln") {
			isFolder = target.IsDir()
		}
		if isFolder && !l.has("d") {
			folders = append(folders, path)
		} else {
			rows = append(rows, l.row(path, path, info))
		}
	}
	printColumns(rows)
	l.printed = len(rows) > 0
	for _, path := range folders {
		l.list(path, len(paths) > 1 || l.has("R"))
	}
	if l.failed {
		return command.ExitStatus(1)
	}
	return nil
}

func (l *lister) list(folder string, titled bool) {
	entries, err := os.ReadDir(folder)
	if err != nil {
		l.fail(err)
		return
	}
	if titled {
		if l.printed {
			fmt.Println()
		}
		fmt.Printf("%s:\n", quote.Line(folder))
	}
	l.printed = true
	var names, beneath []string
	if l.has("a") {
		names = []string{".", ".."}
	}
	prefix := strings.TrimSuffix(folder, "/") + "/"
	for _, entry := range entries {
		if entry.Name()[0] != '.' || l.has("Aa") {
			names = append(names, entry.Name())
			if entry.IsDir() && l.has("R") {
				beneath = append(beneath, prefix+entry.Name())
			}
		}
	}
	var rows [][]string
	for _, name := range names {
		if info, err := os.Lstat(prefix + name); err != nil {
			l.fail(err)
		} else {
			rows = append(rows, l.row(prefix+name, name, info))
		}
	}
	printColumns(rows)
	for _, path := range beneath {
		l.list(path, true)
	}
}

func (l *lister) row(path, name string, info fs.FileInfo) []string {
	label, _ := selinux.LinkLabel(path) // shown as unknown
	name = quote.Line(name)
	if !l.has("ln") {
		return []string{orUnknown(label), name}
	}
	st := info.Sys().(*syscall.Stat_t)
	owner, group, size := idName(st.Uid), idName(st.Gid), fmt.Sprint(st.Size)
	if l.has("n") {
		owner, group = fmt.Sprint(st.Uid), fmt.Sprint(st.Gid)
	}
	if info.Mode()&fs.ModeDevice != 0 {
		size = fmt.Sprintf("%d, %d", unix.Major(st.Rdev), unix.Minor(st.Rdev))
	}
	if target, err := os.Readlink(path); err == nil {
		name += " -> " + quote.Line(target)
	}
	changed := info.ModTime().Format("2006-01-02 15:04")
	return []string{modeText(st.Mode), fmt.Sprint(st.Nlink), owner, group, orUnknown(label), size, changed, name}
}

func (l *lister) fail(err error) {
	l.failed = true
	fmt.Fprintln(os.Stderr, "ls:", err)
}

// modeText spells a mode as ls does, which fs.FileMode does not.
func modeText(mode uint32) string {
	text := []byte(fs.FileMode(mode & 0o777).String())
	text[0] = "?pc?d?b?-?l?s???"[mode&unix.S_IFMT>>12]
	for i, special := range [...]struct {
		bit                   uint32
		runnable, notRunnable byte
	}{{unix.S_ISUID, 's', 'S'}, {unix.S_ISGID, 's', 'S'}, {unix.S_ISVTX, 't', 'T'}} {
		switch x := &text[3*i+3]; {
		case mode&special.bit == 0:
		case *x == 'x':
			*x = special.runnable
		default:
			*x = special.notRunnable
		}
	}
	return string(text)
}
