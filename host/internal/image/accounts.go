package image

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/internal/config/ids"
	"github.com/seinit/seinit/textfile"
)

// addAccounts completes /etc/passwd and /etc/group with the accounts that the tree declares, and with Android's.
func (im *Image) addAccounts(dir string) error {
	file, err := tree.ReadDescription(dir, tree.Accounts)
	if err != nil {
		return err
	}
	declared, err := tree.ParseAccounts(file)
	if err != nil {
		return err
	}
	var problems textfile.Problems
	for _, a := range declared {
		if a.KnownTo(im.accounts()) {
			problems.Errorf(a.Pos, "the system's own passwd or group file has %s too: keep one of them", a.Name)
		}
	}
	if err := im.appendAccounts("group", groupLines(declared)); err != nil {
		return err
	}
	users := im.passwdLines(declared, &problems)
	return cmp.Or(problems.Err(), im.appendAccounts("passwd", users))
}

func groupLines(declared []tree.Account) []string {
	var lines []string
	add := func(name string, id uint32) {
		var members []string
		for _, a := range declared {
			if slices.Contains(a.Groups, name) {
				members = append(members, a.Name)
			}
		}
		lines = append(lines, fmt.Sprintf("%s:x:%d:%s\n", name, id, strings.Join(members, ",")))
	}
	for name, id := range ids.Fixed() {
		add(name, id)
		if name == "nobody" { // Debian's daemons know this group under another name
			add("nogroup", id)
		}
	}
	for _, a := range declared {
		if a.IsGroup() {
			add(a.Name, a.ID)
		}
	}
	return lines
}

// passwdLines needs /etc/group to be complete.
func (im *Image) passwdLines(declared []tree.Account, problems *textfile.Problems) []string {
	var lines []string
	for name, id := range ids.Fixed() {
		shell := "/bin/false"
		if name == "root" || name == "shell" {
			shell = "/bin/sh"
		}
		lines = append(lines, fmt.Sprintf("%s:x:%d:%d::/:%s\n", name, id, id, shell))
	}
	for _, a := range declared {
		if a.Kind != tree.UserAccount {
			continue
		}
		gid, err := im.accounts().Group(cmp.Or(a.Group, a.Name))
		problems.Add(a.Pos, err)
		for _, group := range a.Groups {
			_, err := im.accounts().Group(group)
			problems.Add(a.Pos, err)
		}
		home, shell := cmp.Or(a.Home, "/"), cmp.Or(a.Shell, "/bin/false")
		lines = append(lines, fmt.Sprintf("%s:x:%d:%d::%s:%s\n", a.Name, a.ID, gid, home, shell))
	}
	return lines
}

// appendAccounts appends to a file in /etc those lines whose names it lacks. The system's own lines come first,
// so they also win where two names share a number.
func (im *Image) appendAccounts(file string, lines []string) error {
	etc := im.lookup("/etc")
	if !etc.is(unix.S_IFDIR) {
		return nil
	}
	dir, _ := im.resolve("/etc") // the lookup has resolved it
	name := dir + "/" + file
	own := im.entries[name]
	if own == nil {
		return im.WriteFile(name, []byte(strings.Join(lines, "")), false)
	}
	if !own.is(unix.S_IFREG) { // such as a link to a file on /data
		return nil
	}
	decoded, err := textfile.Decode(own.origin, own.data)
	if err != nil {
		return err
	}
	var text []byte
	defined := map[string]bool{}
	for _, line := range decoded.Lines() {
		account, _, _ := strings.Cut(strings.TrimSpace(line), ":")
		defined[account] = true
		text = append(text, line+"\n"...)
	}
	for _, line := range lines {
		if account, _, _ := strings.Cut(line, ":"); !defined[account] {
			text = append(text, line...)
		}
	}
	return im.put(name, &entry{mode: own.mode, data: text, origin: own.origin})
}

func (im *Image) accounts() ids.Table { return AccountsIn(im) }

// Opener holds the files of a system, by their paths on that system.
type Opener interface {
	Open(name string) (File, bool)
}

// AccountsIn returns the users and groups of a system. With nil they are those that every system has.
func AccountsIn(files Opener) ids.Table { return ids.In(accountFiles{files}) }

type accountFiles struct{ files Opener }

func (a accountFiles) Open(name string) (fs.File, error) {
	if a.files == nil {
		return nil, fs.ErrNotExist
	}
	file, ok := a.files.Open("/" + name)
	if !ok {
		return nil, fs.ErrNotExist
	}
	return openFile{bytes.NewReader(file.Data)}, nil
}

type openFile struct{ *bytes.Reader }

func (openFile) Stat() (fs.FileInfo, error) { return nil, errors.ErrUnsupported }
func (openFile) Close() error               { return nil }
