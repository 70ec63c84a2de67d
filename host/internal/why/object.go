package why

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/denial"
	"github.com/seinit/seinit/internal/config/domain"
)

// identity is what a log says about which object was denied. Any part may be missing.
type identity struct {
	path     string
	name     string // the last part of a path, or the name of a property or a service
	dev, ino string
	// entry is the name that was to be added to or removed from a folder. The folder's own is then not logged.
	entry string
}

// object is one file, property or service of a group, with the permissions that were denied on it.
type object struct {
	identity
	perms []string
}

func objectOf(d denial.Denial, perm string) object {
	o := object{perms: []string{perm}}
	switch f := d.Fields; {
	case !mayNeedLabel(domain.Type(d.Target)):
		// All objects of the type get the same fix.
	case perm == "add_name" || perm == "remove_name":
		o.entry = f["name"]
	case !isFile(d.Class) || isPropertyArea(d):
		o.name = cmp.Or(f["property"], f["interface"], f["service"])
		if o.name == "" && !isFile(d.Class) {
			o.name = f["name"]
		}
	case d.Path() != "":
		o.identity = identity{path: d.Path(), name: path.Base(d.Path()), dev: f["dev"], ino: f["ino"]}
	default:
		o.identity = identity{name: f["name"], dev: f["dev"], ino: f["ino"]}
	}
	return o
}

func isFile(class string) bool { return class == "dir" || strings.HasSuffix(class, "file") }

// isPropertyArea reports whether the file holds properties. Such a file is named after its context.
func isPropertyArea(d denial.Denial) bool { return strings.HasSuffix(domain.Type(d.Target), "_prop") }

func (g *group) addObject(o object) {
	i := slices.IndexFunc(g.objects, func(known *object) bool { return known.identity == o.identity })
	switch {
	case i >= 0:
		g.objects[i].perms, _ = addTo(g.objects[i].perms, o.perms[0], maxPerms)
	case len(g.objects) < maxObjects:
		g.objects = append(g.objects, &o)
	default:
		g.crowded = true
	}
}

// paths finds the path of an object that one record gives only by name, in the other records of the log.
// An empty value marks a key that has several paths.
type paths map[pathKey]string

// pathKey holds the type, because a folder of the same name above a file of another type may be any other.
type pathKey struct {
	identity
	typ string
}

func (p paths) note(d denial.Denial) {
	file, dev, typ := d.Path(), d.Fields["dev"], domain.Type(d.Target)
	if file == "" || len(p) >= maxCached {
		return
	}
	p.put(pathKey{identity{name: path.Base(file), dev: dev, ino: d.Fields["ino"]}, typ}, file)
	for ; file != "/"; file = path.Dir(file) {
		p.put(pathKey{identity{name: path.Base(file), dev: dev}, typ}, file)
	}
}

func (p paths) put(key pathKey, file string) {
	if earlier, seen := p[key]; seen && earlier != file {
		file = ""
	}
	p[key] = file
}

// find goes by the inode. A folder that a path passes through, and a file that has no inode yet, go by their names.
func (p paths) find(id identity, typ, class string) string {
	if id.path != "" {
		return id.path
	}
	if found := p[pathKey{id, typ}]; found != "" {
		return found
	}
	switch {
	case class == "dir":
		return p[pathKey{identity{name: id.name, dev: id.dev}, typ}]
	case id.dev == "proc" && class == "file":
		return procPath(id.name)
	}
	return ""
}

// procFiles are the files of /proc that programs often use, and whose last names Linux gives to no other.
var procFiles = map[string]string{
	"/proc": "buddyinfo cgroups cmdline cpuinfo crypto diskstats filesystems interrupts iomem ioports kallsyms " +
		"loadavg locks meminfo partitions slabinfo softirqs stat swaps uptime vmallocinfo vmstat zoneinfo",
	"/proc/sys/kernel":        "cap_last_cap domainname hostname osrelease ostype overflowuid pid_max threads-max",
	"/proc/sys/kernel/random": "boot_id entropy_avail",
	"/proc/sys/fs":            "file-max nr_open pipe-max-size",
	"/proc/sys/net/core":      "somaxconn",
	"/proc/sys/net/ipv4":      "ip_forward ip_local_port_range",
	"/proc/sys/vm":            "drop_caches max_map_count mmap_min_addr overcommit_memory swappiness",
}

func procPath(name string) string {
	for folder, names := range procFiles {
		if slices.Contains(strings.Fields(names), name) {
			return folder + "/" + name
		}
	}
	return ""
}
