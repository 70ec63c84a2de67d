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
	note := func(e event, ok bool) {
		if ok && e.hasNode {
			found, present[e.devpath] = append(found, e), true
		}
	}
	for _, number := range list("/sys/dev/char") {
		note(d.readCharDevice(number))
	}
	for _, number := range list("/sys/dev/block") {
		note(readDevice("/sys/dev/block/" + number))
	}
	for devpath := range d.devices {
		if !present[devpath] {
			d.removeDevice(devpath)
		}
	}
	for _, e := range found {
		d.addDevice(e, true)
	}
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

// readCharDevice spares most devices the reading of their folder, which is most of a coldboot's cost:
// if a node with the folder's name has the device's number, that is the kernel's name for it.
func (d *daemon) readCharDevice(number string) (event, bool) {
	dir := path.Join("/sys/dev/char", readLink("/sys/dev/char/"+number))
	major, minor, _ := strings.Cut(number, ":")
	e := event{devpath: strings.TrimPrefix(dir, "/sys"), devname: path.Base(dir)}
	e.dev, e.hasNode = deviceNumber(major, minor)
	var st unix.Stat_t
	// A section may have put that node there, and is chosen by what the folder says.
	if len(d.Config.Subsystems)+len(d.Config.Drivers) > 0 ||
		unix.Lstat("/dev/"+e.devname, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFCHR || st.Rdev != e.dev {
		return readDevice(dir)
	}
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
				d.setAttributes(e)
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

// scanAliases queues the devices on each bus. The uevent file is read because not all have a modalias file.
func (d *daemon) scanAliases() {
	for _, bus := range list("/sys/bus") {
		dir := "/sys/bus/" + bus + "/devices"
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
	e.subsystem = subsystemOf(e.devpath)
	var st unix.Stat_t
	return e, e.valid() && (e.subsystem != "" || unix.Lstat(dir+"/uevent", &st) == nil)
}

func subsystemOf(devpath string) string {
	target := readLink("/sys" + devpath + "/subsystem")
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
