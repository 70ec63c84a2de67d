package image

import (
	"fmt"
	"path"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/ids"
	"github.com/seinit/seinit/textfile"
)

// addUnixFiles adds the folders and accounts that Unix programs expect, as far as the system has none of its own.
func (im *Image) addUnixFiles() error {
	const folder, scratch, link = unix.S_IFDIR | 0o755, unix.S_IFDIR | unix.S_ISVTX | 0o777, unix.S_IFLNK | 0o777
	for _, f := range []struct {
		name   string
		mode   uint32
		target string
	}{
		{"/run", folder, ""},
		{"/var", folder, ""},
		{"/var/cache", folder, ""},
		{"/var/lib", folder, ""},
		{"/var/log", folder, ""},
		{"/var/tmp", scratch, ""},
		{"/var/run", link, "../run"},
		{"/var/lock", link, "../run"},
	} {
		// A /var that is a link leads to a disk, which the system fills as it likes.
		dir := path.Dir(f.name)
		if im.entries[f.name] != nil || dir != "/" && !im.entries[dir].is(unix.S_IFDIR) {
			continue
		}
		if err := im.put(f.name, &entry{mode: f.mode, data: []byte(f.target)}); err != nil {
			return err
		}
	}
	var users, groups []string
	for name, id := range ids.Fixed() {
		shell := "/bin/false"
		if name == "root" || name == "shell" {
			shell = "/bin/sh"
		}
		users = append(users, fmt.Sprintf("%s:x:%d:%d::/:%s\n", name, id, id, shell))
		groups = append(groups, fmt.Sprintf("%s:x:%d:\n", name, id))
		if name == "nobody" { // Debian's daemons know this group under another name
			groups = append(groups, fmt.Sprintf("nogroup:x:%d:\n", id))
		}
	}
	if err := im.addAccounts("passwd", users); err != nil {
		return err
	}
	if err := im.addAccounts("group", groups); err != nil {
		return err
	}
	return im.addHosts()
}

// addHosts lets programs resolve localhost, for which the C library would otherwise ask a name server.
func (im *Image) addHosts() error {
	if !im.lookup("/etc").is(unix.S_IFDIR) {
		return nil
	}
	dir, _ := im.resolve("/etc") // the lookup has resolved it
	if im.entries[dir+"/hosts"] != nil {
		return nil
	}
	return im.WriteFile(dir+"/hosts", []byte("127.0.0.1 localhost\n::1 localhost\n"), false)
}

// addAccounts appends to a file in /etc those lines whose names it lacks. The system's own lines come first,
// so they also win where two names share a number.
func (im *Image) addAccounts(file string, lines []string) error {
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
