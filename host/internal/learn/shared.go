package learn

import (
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/denial"
	"github.com/seinit/seinit/host/internal/macro"
)

// To create a file takes rights on its folder. So a folder such as /run leaves its fallback type, run_file,
// for one that nothing inside it has, shared_run_dir.
const sharedTypes = "shared_run_dir shared_var_dir shared_tmp_dir shared_shm_dir"

// inMemory starts the path that stands for a domain's files from memfd_create and the like.
const inMemory = "/dev/shm/memory of "

// unshared returns the fallback type that a shared folder's type replaces, and any other type as it is.
func unshared(typ string) string {
	if !isOneOf(typ, sharedTypes) {
		return typ
	}
	return strings.Split(typ, "_")[1] + "_file"
}

// sharedType returns the type that can replace a folder's fallback type, or "". There is none if the policy
// lacks it, or if a service would lose a right that a rule gives it on the fallback type.
func (s *system) sharedType(fallback string) string {
	typ := "shared_" + strings.TrimSuffix(fallback, "_file") + "_dir"
	if !isOneOf(typ, sharedTypes) || !s.policy.HasType(typ) {
		return ""
	}
	for _, service := range s.services {
		for _, perm := range []string{"read", "write"} {
			before := macro.Access{Source: s.domainOf(service), Target: fallback, Class: "dir", Perm: perm}
			after := before
			after.Target = typ
			if s.allows(before) && !s.allows(after) {
				return ""
			}
		}
	}
	return typ
}

// parentType returns the type that the folder around a place is to have.
func (l *labeller) parentType(p *place, byPath map[string]*place) string {
	dir := path.Dir(p.path)
	if strings.HasPrefix(p.path, inMemory) {
		return "tmpfs"
	} else if around := byPath[dir]; around != nil {
		return around.typ
	}
	typ := l.typeOf(dir, "dir")
	if shared := l.sharedType(typ); shared != "" {
		return shared
	}
	return typ
}

// needsConsent is true of a file that cannot be made without writing a fallback type, as one directly in /data.
func (l *labeller) needsConsent(p *place) bool {
	if p.origin != byCreation || !slices.Contains(systemFolders, path.Dir(p.path)) {
		return false
	}
	parent := l.parentType(p, nil)
	return parent != "tmpfs" && denial.IsFallback(parent) && !l.consent.grants(right{p.creator, parent})
}

// share gives a shared type to all the folders that it is for. A domain's type_transition holds in each of them.
func (l *labeller) share(typ string) {
	for _, dir := range systemFolders {
		label := fileLabel{path: dir, typ: typ}
		found, _ := l.provided(dir)
		if found && l.typeOf(dir, "dir") == unshared(typ) && !slices.Contains(l.files, label) {
			l.files = append(l.files, label)
			l.retype(typ, func(e event) bool { return e.path == dir })
		}
	}
}

// plainName matches the names that a type_transition can hold.
var plainName = regexp.MustCompile(`^[\w.+-]+$`)

// transitions returns the rules that give a place its type as it is created. One with a name holds for every
// domain, so that none can create that name unless it may create the owner's files.
func (l *labeller) transitions(p *place, parent string, files map[string]listedFile) []string {
	const classes = "{ dir notdevfile_class_set }"
	if parent == "tmpfs" {
		return []string{fmt.Sprintf("type_transition %s tmpfs:file %s;", p.creator, p.typ)}
	}
	var rules []string
	name := path.Base(p.path)
	fixed := p.origin == byName
	if p.origin == byCreation {
		rules = append(rules, fmt.Sprintf("type_transition %s %s:%s %s;", p.creator, parent, classes, p.typ))
		stem, _, _ := strings.Cut(name, ".")
		// Other names may be random.
		fixed = !denial.IsFallback(parent) && (p.lasts(files) || l.domains[p.creator].namedLike(stem))
	}
	key := [2]string{parent, name}
	if fixed && plainName.MatchString(name) && !l.named[key] {
		l.named[key] = true
		rules = append(rules, fmt.Sprintf("type_transition domain %s:%s %s %q;", parent, classes, p.typ, name))
	}
	return rules
}

// isLoose reports whether a holding is only files that lie beside those of others.
func (h *holding) isLoose() bool {
	return !slices.ContainsFunc(h.places, func(p *place) bool { return p.origin != byCreation || p.folder })
}
