package learn

import (
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/denial"
)

// systemFolders belong to no service, however it uses them.
var systemFolders = strings.Fields(`/data /data/local /data/data /run /run/lock /var /var/cache /var/lib /var/log
	/var/spool /var/tmp /tmp /dev/shm`)

// placeTypes are the fallback types of the folders in which services keep files, and their stand-ins.
const placeTypes = "system_data_file run_file var_file tmp_file shm_file device socket_device " + sharedTypes

// origin says how a place comes to have its label.
type origin int

const (
	byInit     origin = iota // an rc command makes it, or the image holds it
	newFolder                // init is to make it from now on, so that nobody needs to write its parent
	byCreation               // a domain creates it, and a type_transition labels it
	byName                   // whoever creates it, a type_transition for its name labels it
)

// place is a folder or a file that gets a label.
type place struct {
	path    string
	folder  bool
	origin  origin
	creator string // for byCreation
	users   map[string]use
	opened  map[string][]string // by domain, the files that it has opened here
	common  bool                // a folder in which several daemons keep files, each with its own type
	typ     string
}

// placeFinder divides the paths that the domains used into places.
type placeFinder struct {
	*system
	files   map[string]listedFile
	domains map[string]*confined
	events  []event // those on files with a fallback type
	common  map[string]bool
	apart   map[string]bool // the entries of a folder that are labelled apart from it
}

func (s *system) findPlaces(events []event, files map[string]listedFile) []*place {
	f := placeFinder{
		system: s, files: files, domains: s.learntDomains(), common: map[string]bool{}, apart: map[string]bool{},
	}
	for _, e := range events {
		if e.path != "" && isOneOf(e.Target, placeTypes+" tmpfs") && e.Class != "chr_file" && e.Class != "blk_file" {
			f.events = append(f.events, e)
		}
	}
	places := f.divide()
	for _, p := range places {
		f.common[p.path] = f.isCommon(p)
		for _, entry := range f.splitEntries(p) {
			f.apart[entry] = true
		}
	}
	places = f.divide()
	for dir, common := range f.common {
		if common {
			places[dir] = &place{path: dir, folder: true, common: true, origin: f.originOf(dir), users: f.usersIn(dir)}
		}
	}
	for entry := range f.apart {
		dir := path.Dir(entry)
		if places[dir] == nil {
			places[dir] = &place{path: dir, folder: true, origin: f.originOf(dir), users: f.usersIn(dir)}
		}
		places[dir].common = true
	}
	f.addHomes(places)
	return slices.SortedFunc(maps.Values(places), func(a, b *place) int { return strings.Compare(a.path, b.path) })
}

func (s *system) learntDomains() map[string]*confined {
	domains := map[string]*confined{}
	for _, name := range s.learning {
		domains[name] = s.confined(name)
	}
	return domains
}

// divide returns the places that need a type.
func (f *placeFinder) divide() map[string]*place {
	all, needed := map[string]*place{}, map[string]*place{}
	for _, e := range f.events {
		name := f.placeOf(e.object())
		if name == "" {
			continue
		}
		if all[name] == nil {
			all[name] = &place{path: name, users: map[string]use{}, opened: map[string][]string{}}
		}
		p, used := all[name], useOf(e.Access)
		p.users[e.Source] = max(p.users[e.Source], used)
		// Every domain may read /var, so there a service's own folder needs a type though nothing was denied.
		if used != reaches && (f.denies(e) || e.entry == "" && f.domains[e.Source].namedLike(name)) {
			needed[name] = p
		}
		if e.Class == "file" && e.Perm == "open" {
			p.opened[e.Source] = append(p.opened[e.Source], e.path)
		}
		p.folder = p.folder || e.object() != name || e.Class == "dir" && e.entry == ""
		// A file that never had a name shows only as it is written.
		_, listed := f.files[name]
		if p.creator == "" && e.object() == name && (e.Perm == "add_name" || used == writes && !listed) {
			p.creator = e.Source
		}
	}
	for name, p := range needed {
		p.origin = f.originOf(name)
		if p.origin == byCreation && p.creator == "" {
			delete(needed, name) // the script made it, and would give it the fallback type again
		}
	}
	return needed
}

func (f *placeFinder) isShared(dir string) bool {
	if slices.Contains(systemFolders, dir) {
		found, _ := f.provided(dir)
		return found
	}
	return f.common[dir]
}

// placeOf returns the nearest folder around a path that init provides, or else what holds it in a shared folder.
func (f *placeFinder) placeOf(name string) string {
	for ; name != "/" && name != "/dev" && !f.isShared(name); name = path.Dir(name) {
		if _, folder := f.provided(name); folder || f.apart[name] || f.isShared(path.Dir(name)) {
			return name
		}
	}
	return ""
}

func (f *placeFinder) originOf(name string) origin {
	if found, _ := f.provided(name); found {
		return byInit
	} else if f.apart[name] {
		return byName
	}
	removed := slices.ContainsFunc(f.events, func(e event) bool {
		return e.path == name && isOneOf(e.Perm, "rmdir rename")
	})
	if f.files[name].kind == "dir" && !removed && !f.common[path.Dir(name)] && f.areaOf(name) != "tmp" {
		return newFolder
	}
	return byCreation
}

// isCommon reports whether several daemons create files in a folder that is named after none of them.
func (f *placeFinder) isCommon(p *place) bool {
	creators := map[string]bool{}
	for _, e := range f.events {
		if e.Perm == "add_name" && e.path == p.path && f.domains[e.Source].daemon() {
			creators[e.Source] = true
		}
	}
	return len(creators) > 1 && p.origin != byCreation && f.namesake(p.path) == nil
}

// namesake returns the daemon that a folder is named after, if there is one.
func (f *placeFinder) namesake(dir string) *confined {
	for _, name := range f.learning {
		if c := f.domains[name]; c.daemon() && c.namedLike(dir) {
			return c
		}
	}
	return nil
}

func (f *placeFinder) usersIn(dir string) map[string]use {
	users := map[string]use{}
	for _, e := range f.events {
		if isWithin(e.object(), dir) {
			users[e.Source] = reaches
		}
	}
	return users
}

// addHomes adds a folder that is named after a daemon, if the daemon uses only folders inside it.
func (f *placeFinder) addHomes(places map[string]*place) {
	for _, p := range slices.Collect(maps.Values(places)) {
		dir := f.placeOf(path.Dir(p.path))
		owner := f.namesake(dir)
		if dir == "" || owner == nil || !denial.IsFallback(f.typeOf(dir, "dir")) || f.originOf(dir) != byInit {
			continue
		}
		if places[dir] == nil {
			places[dir] = &place{path: dir, folder: true, users: map[string]use{}}
		}
		users := places[dir].users
		users[owner.name] = max(users[owner.name], p.users[owner.name])
	}
}

// areaOf gives the word for a path's part of the system, as in nginx_data_file.
func (s *system) areaOf(name string) string {
	for _, area := range [][2]string{
		{"/data", "data"}, {"/var/tmp", "tmp"}, {"/var", "var"}, {"/tmp", "tmp"}, {"/dev/shm", "tmp"},
	} {
		if isWithin(name, area[0]) {
			return area[1]
		}
	}
	return "run"
}

func isWithin(name, dir string) bool { return name == dir || strings.HasPrefix(name, dir+"/") }
