package learn

import (
	"cmp"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/denial"
	"github.com/seinit/seinit/host/internal/macro"
	"github.com/seinit/seinit/internal/config/domain"
)

// event is one permission that a domain asked for, with the object that it was for.
type event struct {
	macro.Access
	sourceContext, targetContext string

	path     string // of a file or folder, if it could be told
	entry    string // the path that was added to or removed from the folder
	port     string
	property string
	example  string
	// occasion is, for a capability that overrides a file's mode, the type of the file that was then used.
	occasion string
}

// object is the path that the event is about.
func (e event) object() string { return cmp.Or(e.entry, e.path) }

// retyped returns the event as it will be once its target has another type.
func (e event) retyped(typ string) event {
	e.targetContext = strings.Replace(e.targetContext, ":"+e.Target+":", ":"+typ+":", 1)
	e.Target = typ
	return e
}

func isFileClass(class string) bool { return class == "dir" || strings.HasSuffix(class, "file") }

func isOneOf(word, list string) bool { return slices.Contains(strings.Fields(list), word) }

// use is how far a domain goes with a file.
type use int

const (
	reaches use = iota // it looks at the name, or talks through a socket or a pipe
	reads
	writes
)

func useOf(a macro.Access) use {
	switch {
	case !isFileClass(a.Class):
		return reaches
	case isOneOf(a.Perm, "create add_name remove_name unlink rename rmdir reparent link setattr relabelfrom mounton"):
		return writes
	case a.Class == "sock_file" || a.Class == "fifo_file" && a.Perm != "read":
		return reaches
	case isOneOf(a.Perm, "write append"):
		return writes
	case isOneOf(a.Perm, "read open map execute execute_no_trans lock watch"):
		return reads
	}
	return reaches
}

// inode is a file as a record names it. Each filesystem counts from 1, and ext4 reuses numbers at once,
// so the name and the type are part of it.
type inode struct{ number, name, typ string }

func inodeOf(d denial.Denial) inode {
	name := d.Fields["name"]
	if full := d.Path(); full != "" {
		name = path.Base(full)
	}
	return inode{d.Fields["ino"], name, unshared(domain.Type(d.Target))}
}

// resolver finds the paths of records, most of which hold only a last name and an inode.
type resolver struct {
	*system
	known map[inode]string
	// folder is, by pid, the folder that was last searched. A lookup searches each folder on its way,
	// so that is where the next name lies.
	folder map[string]string
}

// eventsOf returns what the domains that are being learnt asked for, once each, in the order of the records.
func (s *system) eventsOf(rec *recording) []event {
	r := resolver{s, map[inode]string{}, map[string]string{}}
	for _, d := range rec.records {
		if d.Path() != "" && !s.isChrooted(d) {
			r.known[inodeOf(d)] = d.Path()
		}
	}
	for _, name := range slices.Sorted(maps.Keys(rec.files)) {
		file := rec.files[name]
		typ := unshared(s.typeOf(name, file.kind))
		r.known[inode{file.inode, path.Base(name), typ}] = name
		if file.kind == "dir" {
			r.known[inode{file.inode, "/", typ}] = name // as a process names it that has made it its root
		}
	}
	var events []event
	overriding := map[string][]int{} // by pid, the events that wait for their occasion
	for _, d := range rec.records {
		if !s.isLearnt(domain.Type(d.Source)) {
			continue
		}
		pid := d.Fields["pid"]
		for _, e := range r.events(d) {
			if isOneOf(e.Perm, "dac_override dac_read_search") {
				overriding[pid] = append(overriding[pid], len(events))
			} else {
				explainOverrides(events, overriding[pid], e)
				delete(overriding, pid)
			}
			events = append(events, e)
		}
	}
	seen := map[event]bool{}
	return slices.DeleteFunc(events, func(e event) bool {
		repeated := seen[e]
		seen[e] = true
		return repeated
	})
}

// isChrooted reports whether a record's path starts at another root. No file of that type could lie where it says.
func (s *system) isChrooted(d denial.Denial) bool {
	return isOneOf(domain.Type(d.Target), placeTypes) && !isOneOf(s.typeOf(d.Path(), d.Class), placeTypes)
}

// explainOverrides relies on the kernel's order: it checks a file's mode, and directly afterwards its label.
func explainOverrides(events []event, waiting []int, next event) {
	if !isFileClass(next.Class) {
		return
	}
	for _, i := range waiting {
		events[i].occasion = next.Target
		if next.path != "" {
			events[i].example += ", before it used " + denial.Readable(next.path)
		}
	}
}

func (r *resolver) events(d denial.Denial) []event {
	e := event{
		Access:        macro.Access{Source: domain.Type(d.Source), Target: domain.Type(d.Target), Class: d.Class},
		sourceContext: d.Source, targetContext: d.Target,
		port: cmp.Or(d.Fields["src"], d.Fields["dest"]), property: d.Fields["property"], example: d.Example(),
	}
	if e.Target == "tmpfs" && d.Class == "file" {
		e.path = inMemory + e.Source
	} else if isFileClass(d.Class) {
		e.path = r.pathOf(d)
	}
	// These two are permissions on the folder, but the record names what is in it.
	if e.path != "" && (slices.Contains(d.Perms, "add_name") || slices.Contains(d.Perms, "remove_name")) {
		e.path, e.entry = path.Dir(e.path), e.path
	} else if d.Class == "dir" && slices.Contains(d.Perms, "search") {
		r.folder[d.Fields["pid"]] = e.path
	}
	// While a domain is permissive, what it creates inherits the type of a shared folder.
	if e.Target != unshared(e.Target) && (e.Class != "dir" || e.path != "" && r.typeOf(e.path, "dir") != e.Target) {
		e = e.retyped(unshared(e.Target))
	}
	if e.path != "" {
		e.example = "comm=" + denial.Readable(d.Fields["comm"]) + " path=" + denial.Readable(e.object())
	}
	events := make([]event, len(d.Perms))
	for i, perm := range d.Perms {
		e.Perm = perm
		events[i] = e
	}
	return events
}

func (r *resolver) pathOf(d denial.Denial) string {
	id := inodeOf(d)
	if known, found := r.known[id]; found {
		return known
	}
	if id.name == "/" {
		return r.mountOf(id.typ)
	}
	folder := r.folder[d.Fields["pid"]]
	// Only the folders with a fallback type are logged, and what is in one has that type too.
	if folder == "" || id.name == "" || unshared(r.typeOf(folder, "dir")) != id.typ {
		return ""
	}
	full := path.Join(folder, id.name)
	if id.number != "" {
		r.known[id] = full
	}
	return full
}

// mountOf tells the root of a filesystem by its type, since every root has the name /.
func (r *resolver) mountOf(typ string) string {
	for _, dir := range []string{"/data", "/run", "/var", "/tmp", "/dev/shm", "/dev"} {
		if unshared(r.typeOf(dir, "dir")) == typ {
			return dir
		}
	}
	return ""
}
