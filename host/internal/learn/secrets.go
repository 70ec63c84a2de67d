package learn

import (
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/denial"
)

// splitEntries returns what is to be labelled apart in a folder where daemons open different files, such as their keys.
func (f *placeFinder) splitEntries(p *place) []string {
	if !p.folder || p.origin == byCreation || f.namesake(p.path) != nil {
		return nil
	}
	opened := map[string]map[string]bool{} // by daemon, the entries of the folder
	all := map[string]bool{}
	for name, files := range p.opened {
		if !f.domains[name].daemon() {
			continue
		}
		opened[name] = map[string]bool{}
		for _, file := range files {
			entry, _, _ := strings.Cut(strings.TrimPrefix(file, p.path+"/"), "/")
			opened[name][path.Join(p.path, entry)] = true
		}
		maps.Copy(all, opened[name])
	}
	opensLess := func(entries map[string]bool) bool { return len(entries) < len(all) }
	daemonAdds := func(e event) bool { return e.Perm == "add_name" && e.path == p.path && f.domains[e.Source].daemon() }
	differ := slices.ContainsFunc(slices.Collect(maps.Values(opened)), opensLess)
	if !differ || slices.ContainsFunc(f.events, daemonAdds) {
		return nil
	}
	return slices.DeleteFunc(slices.Collect(maps.Keys(all)), func(entry string) bool { return !f.isMadeByName(entry) })
}

// isMadeByName is false of a file that is renamed or linked into place, and so keeps the type that it had.
func (f *placeFinder) isMadeByName(name string) bool {
	saw := func(perm string) bool {
		return slices.ContainsFunc(f.events, func(e event) bool { return e.object() == name && e.Perm == perm })
	}
	found, _ := f.provided(name)
	return found || plainName.MatchString(path.Base(name)) && (saw("create") || !saw("add_name"))
}

// labelSecrets takes the keys that the image holds out of the types that every domain may read.
func (l *labeller) labelSecrets() {
	readers := map[string][]string{} // by path
	for _, e := range l.events {
		opens := isOneOf(e.Target, "system_file var_file") && e.Class == "file" && e.Perm == "open"
		if opens && l.isSecret(e.path) && !slices.Contains(readers[e.path], e.Source) {
			readers[e.path] = append(readers[e.path], e.Source)
		}
	}
	types := map[string]string{} // by the readers
	for _, name := range slices.Sorted(maps.Keys(readers)) {
		slices.Sort(readers[name])
		owner, key := readers[name][0], strings.Join(readers[name], " ")
		if types[key] == "" {
			types[key] = l.newType("_secret_file", key)
			comment := "# Secrets of the image, such as " + denial.Readable(name)
			l.add(owner, comment, l.declaration(types[key], "file_type"))
		}
		l.files = append(l.files, fileLabel{path: name, typ: types[key]})
		l.retype(types[key], func(e event) bool { return e.path == name && useOf(e.Access) != writes })
	}
}

// isSecret goes by the name and the mode of a file of the image.
func (s *system) isSecret(name string) bool {
	const readByOthers, runByOwner = 0o004, 0o100
	file, found := s.open(name)
	named := strings.Contains(name, "/private/") || strings.HasSuffix(name, ".key") || strings.HasSuffix(name, "_key")
	return found && file.Mode.IsRegular() && (named || file.Mode&(readByOthers|runByOwner) == 0)
}
