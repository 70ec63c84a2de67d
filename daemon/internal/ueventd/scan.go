package ueventd

import (
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/ueventdrc"
)

// scan brings everything in line with the devices that exist now. It does not make the kernel
// repeat every uevent, which costs a walk of all of /sys: it reads the kernel's own lists of
// devices, and looks elsewhere only where a rule can match.
func (d *daemon) scan() {
	var found []event
	present := map[string]bool{}
	for _, dir := range []string{"/sys/dev/char", "/sys/dev/block"} {
		for _, number := range list(dir) {
			if e, ok := readNumbered(dir, number); ok && e.hasNode {
				found = append(found, e)
				present[e.devpath] = true
			}
		}
	}
	for devpath := range d.devices {
		if !present[devpath] {
			d.removeDevice(devpath)
		}
	}
	d.adoptLinks(found)
	for _, e := range found {
		d.addDevice(e, false)
	}
	d.removeStaleNodes()
	d.scanAttributes()
	for _, name := range list("/sys/class/firmware") {
		if e, ok := readDevice("/sys/class/firmware/" + name); ok {
			d.sendFirmware(e)
		}
	}
	if d.modules != nil {
		d.scanAliases()
	}
}

// plainClasses hold most of a machine's devices. The kernel names their nodes after their folders.
var plainClasses = []string{"/sys/devices/virtual/tty", "/sys/devices/virtual/vc", "/sys/devices/virtual/mem"}

// readNumbered reads an entry such as 4:1 of /sys/dev/char. For a device of a plain class the link says
// all that is needed, which saves much of a coldboot's time.
func readNumbered(list, number string) (event, bool) {
	dir := path.Join(list, readLink(list+"/"+number))
	class := path.Dir(dir)
	if !slices.Contains(plainClasses, class) {
		return readDevice(dir)
	}
	e := event{action: "add", subsystem: path.Base(class), devpath: strings.TrimPrefix(dir, "/sys")}
	major, minor, _ := strings.Cut(number, ":")
	e.dev, e.hasNode = deviceNumber(major, minor)
	return e, true
}

func (d *daemon) scanAttributes() {
	walked, done := map[ueventdrc.Pattern]bool{}, map[string]bool{}
	for _, r := range d.sysRules {
		if walked[r.Pattern] {
			continue
		}
		walked[r.Pattern] = true
		walk(r.Pattern.Dir(), r.Pattern, func(dir string) {
			if e, ok := readDevice(dir); ok && !done[e.devpath] {
				done[e.devpath] = true
				d.setAttributes(e, false)
			}
		})
	}
}

// walk visits what pattern selects below dir. It descends through no link, as /sys is full of cycles.
func walk(dir string, pattern ueventdrc.Pattern, visit func(string)) {
	entries, _ := os.ReadDir(dir) // a rule may be for hardware that is absent
	for _, entry := range entries {
		name := dir + "/" + entry.Name()
		isListing := entry.Type() == fs.ModeSymlink && !strings.HasPrefix(dir, "/sys/devices")
		if (entry.IsDir() || isListing) && pattern.Match(name) {
			visit(name)
		}
		if entry.IsDir() && pattern.MayMatchBelow(name) {
			walk(name, pattern, visit)
		}
	}
}

// scanAliases queues every device that is on a bus or in a class, such as a keyboard in the class input.
// The uevent file is read because not all have a modalias file.
func (d *daemon) scanAliases() {
	var dirs []string
	for _, bus := range list("/sys/bus") {
		dirs = append(dirs, "/sys/bus/"+bus+"/devices")
	}
	for _, class := range list("/sys/class") {
		dirs = append(dirs, "/sys/class/"+class)
	}
	for _, dir := range dirs {
		for _, name := range list(dir) {
			d.queueAlias(parseEvent(readSmall(dir+"/"+name+"/uevent"), "\n").modalias)
		}
	}
}

// readDevice makes up the add event for a folder in /sys, or a link to one.
func readDevice(dir string) (event, bool) {
	if target := readLink(dir); target != "" {
		dir = path.Join(path.Dir(dir), target)
	}
	e := parseEvent(readSmall(dir+"/uevent"), "\n")
	e.action, e.devpath = "add", strings.TrimPrefix(dir, "/sys")
	e.subsystem = linkedName(dir + "/subsystem")
	var st unix.Stat_t
	return e, e.valid() && (e.subsystem != "" || unix.Lstat(dir+"/uevent", &st) == nil)
}

// linkedName returns the last part of a link's target, which for "subsystem" and "driver" is their name.
func linkedName(link string) string {
	target := readLink(link)
	return target[strings.LastIndexByte(target, '/')+1:]
}

// The readers below return nothing for what is absent, as any device may vanish at any time.
// They leave out the os package's calls to stat and poll each file.

func list(dir string) []string {
	fd, err := unix.Open(dir, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	defer unix.Close(fd)
	var names []string
	var buf [8192]byte
	for {
		n, err := unix.ReadDirent(fd, buf[:])
		if n <= 0 || err != nil {
			slices.Sort(names)
			return names
		}
		_, _, names = unix.ParseDirent(buf[:n], -1, names)
	}
}

func readLink(name string) string {
	var buf [unix.PathMax]byte
	n, err := unix.Readlink(name, buf[:])
	if err != nil {
		return ""
	}
	return string(buf[:n])
}

// readSmall reads an attribute, which sysfs gives whole in one read.
func readSmall(name string) string {
	fd, err := unix.Open(name, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	defer unix.Close(fd)
	var buf [4096]byte
	n, err := unix.Read(fd, buf[:])
	if err != nil {
		return ""
	}
	return strings.TrimSuffix(string(buf[:n]), "\n")
}
