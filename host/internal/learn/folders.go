package learn

import (
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/denial"
)

// holding is a set of places that the same domains use in the same way, and that so share a type.
type holding struct {
	area   string
	places []*place
	users  map[string]use
	owner  *confined // whose .te file declares the type
	// private means that it is a daemon's own data.
	private bool
	// strangers are the daemons that open files here, but none that the owner opens.
	strangers []string
}

// admits reports whether a domain gets what it asks for with no question. A oneshot that writes a daemon's
// folder prepares it, as one does that makes keys at the first boot.
func (h *holding) admits(c *confined) bool {
	if slices.Contains(h.strangers, c.name) {
		return false
	}
	return !h.private || c.name == h.owner.name || !c.daemon() && h.users[c.name] == writes
}

// labelFolders gives types to what the domains keep in /data, /run, /var and /tmp.
func (l *labeller) labelFolders(files map[string]listedFile) {
	places := l.findPlaces(l.events, files)
	byPath := map[string]*place{}
	for _, p := range places {
		byPath[p.path] = p
	}
	holdings := l.group(places, byPath)
	for _, h := range holdings {
		stems := []string{h.owner.name, h.owner.name + "_" + path.Base(h.places[0].path)}
		if h.places[0].common {
			stems = []string{"common_" + path.Base(h.places[0].path)}
		}
		typ := l.newType("_"+h.area+"_file", stems...)
		l.holdings[typ] = h
		for _, p := range h.places {
			p.typ = typ
		}
	}
	// These go only now, so that the names in a list of rights still hold once the user has granted one of them.
	maps.DeleteFunc(byPath, func(_ string, p *place) bool { return l.needsConsent(p) })
	for _, h := range holdings {
		typ := h.places[0].typ
		h.places = slices.DeleteFunc(h.places, l.needsConsent)
		if len(h.places) == 0 {
			delete(l.holdings, typ)
		} else {
			l.declareHolding(h, byPath, files)
		}
	}
	for _, p := range slices.DeleteFunc(places, l.needsConsent) {
		l.labelPlace(p, byPath, files)
	}
	l.retypeFiles(byPath)
}

// group returns first the holdings with the best claim to their owner's plain name.
func (l *labeller) group(places []*place, byPath map[string]*place) []*holding {
	// All that a domain creates in one kind of folder gets one type, so it has the users of all of it.
	created := map[[2]string]map[string]use{}
	for _, p := range places {
		if p.origin != byCreation {
			continue
		}
		key := [2]string{p.creator, l.areaOf(p.path)}
		if byPath[path.Dir(p.path)] != nil {
			key[1] = path.Dir(p.path)
		}
		if created[key] == nil {
			created[key] = map[string]use{}
		}
		for name, used := range p.users {
			created[key][name] = max(created[key][name], used)
		}
		p.users = created[key]
	}
	var holdings []*holding
	for _, p := range places {
		h := l.holdingOf(p)
		same := slices.IndexFunc(holdings, func(other *holding) bool {
			return other.area == h.area && other.owner == h.owner && other.private == h.private &&
				maps.Equal(other.users, h.users) && slices.Equal(other.strangers, h.strangers) &&
				!p.common && !other.places[0].common
		})
		if same >= 0 {
			holdings[same].places = append(holdings[same].places, p)
		} else {
			holdings = append(holdings, h)
		}
	}
	claim := func(h *holding) int {
		isNamesake := func(p *place) bool { return h.owner.namedLike(p.path) }
		return rank(slices.ContainsFunc(h.places, isNamesake), h.users[h.owner.name] == writes, len(h.users) == 1)
	}
	slices.SortStableFunc(holdings, func(a, b *holding) int { return claim(b) - claim(a) })
	return holdings
}

func (l *labeller) holdingOf(p *place) *holding {
	h := &holding{area: l.areaOf(p.path), places: []*place{p}, users: maps.Clone(p.users)}
	maps.DeleteFunc(h.users, func(_ string, used use) bool { return used == reaches })
	claim := func(name string) int {
		c := l.domains[name]
		used, uses := p.users[name]
		return rank(p.origin == byCreation && p.creator == name, c.daemon() && c.namedLike(p.path),
			c.daemon() && used == writes, c.daemon() && used == reads, used == writes, uses)
	}
	h.owner = l.domains[slices.MaxFunc(l.learning, func(a, b string) int { return claim(a) - claim(b) })]
	h.private = h.owner.daemon() && (h.users[h.owner.name] == writes || h.owner.namedLike(p.path))
	ownerOpens := func(file string) bool { return slices.Contains(p.opened[h.owner.name], file) }
	for _, name := range l.learning {
		bothOpen := p.opened[name] != nil && p.opened[h.owner.name] != nil
		if bothOpen && l.domains[name].daemon() && !slices.ContainsFunc(p.opened[name], ownerOpens) {
			h.strangers = append(h.strangers, name)
		}
	}
	return h
}

// rank weighs reasons so that each counts for more than all those after it.
func rank(reasons ...bool) int {
	total := 0
	for _, reason := range reasons {
		total *= 2
		if reason {
			total++
		}
	}
	return total
}

// declareHolding writes the type, and the transitions that give it to what is created. The rights come later,
// from the judge, so that each can give way to a neverallow.
func (l *labeller) declareHolding(h *holding, byPath map[string]*place, files map[string]listedFile) {
	owner, typ := h.owner.name, h.places[0].typ
	attributes := []string{"file_type"}
	if h.area == "data" {
		attributes = append(attributes, "data_file_type")
	}
	lines := []string{l.declaration(typ, attributes...)}
	for _, p := range h.places {
		if p.origin != byCreation && p.origin != byName {
			continue
		}
		parent := l.parentType(p, byPath)
		if isOneOf(parent, sharedTypes) {
			l.share(parent)
		}
		for _, rule := range l.transitions(p, parent, files) {
			if !slices.Contains(lines, rule) {
				lines = append(lines, rule)
			}
		}
	}
	l.add(owner, append([]string{"# " + h.summary(byPath, files)}, lines...)...)
}

// summary lists the places for a comment, without those whose names may differ each time.
func (h *holding) summary(byPath map[string]*place, files map[string]listedFile) string {
	const most = 4
	var names []string
	for _, p := range h.places {
		name := p.path
		if !p.lasts(files) {
			name = path.Dir(name) + "/*"
		}
		if !p.inherits(byPath) && !slices.Contains(names, denial.Readable(name)) {
			names = append(names, denial.Readable(name))
		}
	}
	if len(names) > most {
		names = append(names[:most], "...")
	}
	return strings.Join(names, ", ")
}

// lasts reports whether a place is worth a line of file_contexts.
func (p *place) lasts(files map[string]listedFile) bool {
	_, listed := files[p.path]
	temporary := isWithin(p.path, "/tmp") || isWithin(p.path, "/var/tmp") || isWithin(p.path, "/dev/shm")
	return p.origin != byCreation || listed && !temporary
}

// inherits reports whether the line for a place around this one gives it its type.
func (p *place) inherits(byPath map[string]*place) bool {
	around := placeAround(path.Dir(p.path), byPath)
	return around != nil && around.typ == p.typ
}

func placeAround(name string, byPath map[string]*place) *place {
	for ; path.IsAbs(name) && name != "/"; name = path.Dir(name) {
		if p := byPath[name]; p != nil {
			return p
		}
	}
	return nil
}

func (l *labeller) labelPlace(p *place, byPath map[string]*place, files map[string]listedFile) {
	if p.lasts(files) && !p.inherits(byPath) {
		l.files = append(l.files, fileLabel{p.path, p.typ, p.folder})
	}
	if p.origin == newFolder {
		l.folders = append(l.folders, folder{p.path, files[p.path]})
	}
}

// retypeFiles gives the events their new types, and drops those that made a folder which init now makes.
func (l *labeller) retypeFiles(byPath map[string]*place) {
	spared := map[string]bool{} // the parents of those folders
	for _, p := range byPath {
		spared[path.Dir(p.path)] = spared[path.Dir(p.path)] || p.origin == newFolder
	}
	l.events = slices.DeleteFunc(l.events, func(e event) bool {
		made := byPath[e.object()] != nil && byPath[e.object()].origin == newFolder
		return made && isOneOf(e.Perm, "add_name create") || spared[e.path] && e.Perm == "write"
	})
	for i, e := range l.events {
		if p := placeAround(e.path, byPath); p != nil && denial.IsFallback(e.Target) {
			l.events[i] = e.retyped(p.typ)
		}
	}
}
