package check

import (
	"iter"
	"path"
	"strings"

	"github.com/seinit/seinit/internal/config/fstab"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/textfile"
)

// notDevices are the folders in /dev that hold sockets, shared memory, or on Android a cgroup hierarchy.
var notDevices = []string{
	"/dev/socket", "/dev/shm", "/dev/pts", "/dev/__properties__",
	"/dev/blkio", "/dev/cg2_bpf", "/dev/cpuctl", "/dev/cpuset", "/dev/freezer", "/dev/memcg", "/dev/stune",
	"/dev/binderfs", "/dev/usb-ffs",
}

// deviceOwners finds each chmod and chown of a device node. It holds only until the device is added again.
func (c *checker) deviceOwners(commands iter.Seq[rc.Command]) {
	made, mounted := map[string]bool{}, map[string]bool{}
	for _, dir := range notDevices {
		mounted[dir] = true
	}
	for command := range commands {
		switch command.Name {
		case "mkdir":
			made[path.Clean(command.Args[0])] = true
		case "write": // directly in /dev it goes to a device, and in a folder of the rc files it makes a file
			if dir := path.Dir(command.Args[0]); made[dir] {
				made[path.Clean(command.Args[0])] = true
			}
		case "symlink", "copy":
			made[path.Clean(command.Args[1])] = true
		case "mount":
			mounted[path.Clean(command.Args[2])] = true
		}
	}
	for command := range commands {
		if command.Name != "chmod" && command.Name != "chown" {
			continue
		}
		name := path.Clean(command.Args[len(command.Args)-1])
		if strings.HasPrefix(name, "/dev/") && !made[name] && !isWithin(name, mounted) {
			c.problems.Warnf(command.Pos, "this %s is lost when the device is added again; "+
				"put \"%s MODE USER GROUP\" in /ueventd.rc instead", command.Name, name)
		}
	}
}

// isWithin reports whether name is one of dirs, or below one.
func isWithin(name string, dirs map[string]bool) bool {
	for ; name != "/"; name = path.Dir(name) {
		if dirs[name] {
			return true
		}
	}
	return false
}

// diskTools checks that the programs which an fstab entry asks for can run. A boot goes on without them,
// so the findings are warnings.
func (s *system) diskTools(e fstab.Entry) {
	if s.Container || e.Type == "swap" {
		return
	}
	if e.Type == fstab.AnyType {
		if e.Formattable || e.Check && !e.CheckerOptional {
			s.problems.Warnf(e.Pos, "the checker or formatter of %s is unknown; name its type instead of auto", e.Dir)
		}
		return
	}
	checker := layout.Bin + "/" + e.Checker()
	if _, found := s.files.Open(checker); e.Check && (found || !e.CheckerOptional) {
		s.diskTool(e, "the checker of "+e.Dir, checker)
	}
	if !e.Formattable {
		return
	}
	s.diskTool(e, "the formatter of "+e.Dir, layout.Bin+"/"+e.Formatter())
	if tag, ok := e.Tag(); ok && !tag.OfPartition() {
		s.problems.Warnf(e.Pos, "%s is never formatted: a blank disk has no %s; name its partition instead",
			e.Dir, tag.Name)
	}
}

// diskPackages names, by the type of a filesystem, the Debian package that has its checker and formatter.
var diskPackages = map[string]string{
	"ext2": "e2fsprogs", "ext3": "e2fsprogs", "ext4": "e2fsprogs", "f2fs": "f2fs-tools", "xfs": "xfsprogs",
	"btrfs": "btrfs-progs", "vfat": "dosfstools", "msdos": "dosfstools", "exfat": "exfatprogs",
}

func (s *system) diskTool(e fstab.Entry, subject, program string) {
	if _, found := s.files.Open(program); !found && s.tree != "" && diskPackages[e.Type] != "" {
		s.problems.Warnf(e.Pos, "%s cannot start: %s is missing from the system; run: seinit add %s %s",
			subject, program, s.tree, diskPackages[e.Type])
		return
	}
	before := len(s.problems)
	s.program(subject, &rc.Service{Pos: e.Pos, Name: "fsck", Args: []string{program}})
	for i := before; i < len(s.problems); i++ {
		s.problems[i].Severity = textfile.Warning
	}
}
