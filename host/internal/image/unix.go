package image

import (
	"path"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/layout"
)

// addUnixFiles adds the folders and files that Unix programs expect, as far as the system has none of its own.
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
	return im.addResolverFiles()
}

// addResolverFiles leads the C library to the name servers that networkd finds, if the system has that service.
// It also lets programs resolve localhost, for which the library would otherwise ask a name server.
func (im *Image) addResolverFiles() error {
	if !im.lookup("/etc").is(unix.S_IFDIR) {
		return nil
	}
	dir, _ := im.resolve("/etc") // the lookup has resolved it
	if im.entries[dir+"/resolv.conf"] == nil && im.lookup("/system/etc/init/networkd.rc") != nil {
		if err := im.symlink(dir+"/resolv.conf", layout.ResolvConf); err != nil {
			return err
		}
	}
	if im.entries[dir+"/hosts"] != nil {
		return nil
	}
	return im.WriteFile(dir+"/hosts", []byte("127.0.0.1 localhost\n::1 localhost\n"), false)
}
