package check

import (
	"cmp"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/property/contexts"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

const policySource = "sepolicy"

// loadPolicy reads the policy and the context files of an image.
func (s *system) loadPolicy(im *image.Image) {
	file, found := im.Open(layout.Policy)
	pos := textfile.Pos{File: cmp.Or(file.Origin, "/"+layout.Policy)}
	s.policy = s.Policy
	if s.policy == nil && found {
		var err error
		s.policy, err = policydb.Parse(file.Data)
		s.problems.Add(pos, err)
	}
	for _, kind := range layout.ContextFiles {
		s.checkIfPresent("/"+kind, func(f textfile.File) {
			if f.Name != "/"+kind { // it is a file of the user's, as it stands
				s.contextFile(kind, f)
				s.learnContexts(kind, f)
			} else {
				s.builtContexts(im.Policy, kind, f)
			}
		})
	}
	if s.policy == nil {
		return
	}
	permissive := s.policy.PermissiveTypes()
	if im.Module != nil && s.Policy == nil {
		permissive = im.Policy.Policy.PermissiveTypes() // the module announces the one that it adds
	}
	s.permissiveDomains(permissive, pos)
	if im.Module == nil {
		s.waysOutOfConfinement(pos)
	}
}

// waysOutOfConfinement warns of a domain that may enter one which only the debug variant leaves unconfined,
// as a login server that starts the debug shell does.
func (s *system) waysOutOfConfinement(pos textfile.Pos) {
	unconfined := s.policy.TypesOf("unconfineddomain")
	for _, from := range s.policy.TypesOf("domain") {
		if from == "init" || from == "adbd" || slices.Contains(unconfined, from) {
			continue
		}
		for _, to := range unconfined {
			verdict, err := s.policy.Check("u:r:"+from+":s0", "u:r:"+to+":s0", "process", "transition")
			if err == nil && verdict.Allowed {
				s.problems.Warnf(pos, "%s may start programs in %s, which is unconfined only in the debug variant, "+
					"so they can fail once shipped: give them a domain of their own", from, to)
			}
		}
	}
}

// builtContexts takes a context file that the build put together, and has checked against its own policy.
func (s *system) builtContexts(built *policy.Built, kind string, f textfile.File) {
	if s.Policy != nil {
		against := *built
		against.Policy = s.Policy
		s.adopt(against.Review(kind))
	}
	s.learnContexts(kind, f)
	if kind == layout.PropertyContexts {
		s.locateProperty = func(line int) textfile.Pos { return built.Locate(kind, line) }
	}
}

// learnContexts keeps the labels of files and properties for the other checks.
// A file that does not parse has been reported already.
func (s *system) learnContexts(kind string, f textfile.File) {
	switch kind {
	case layout.FileContexts:
		s.labels, _ = filecon.Parse(f)
	case layout.PropertyContexts:
		s.properties, _ = contexts.Parse(f)
	}
}

// permissiveDomains reports each at its statement, or else at whole.
func (s *system) permissiveDomains(domains []string, whole textfile.Pos) {
	if len(domains) == 0 {
		return
	}
	lines := permissiveLines(s.tree)
	groups := map[textfile.Pos][]string{}
	for _, domain := range domains {
		pos := cmp.Or(lines[domain], whole)
		groups[pos] = append(groups[pos], domain)
	}
	for pos, group := range groups {
		list := strings.Join(group, ", ")
		if s.user {
			s.problems.Errorf(pos, "permissive domain %s: the user variant allows none", list)
		} else {
			s.problems.Warnf(pos, "permissive domain %s: denials are logged, but not enforced", list)
		}
	}
}

// permissiveLines finds the statements in a tree's policy source. A binary policy keeps no lines.
func permissiveLines(tree string) map[string]textfile.Pos {
	lines := map[string]textfile.Pos{}
	if tree == "" {
		return lines
	}
	dir := filepath.Join(tree, policySource)
	// What cannot be read costs only a line number.
	_ = fs.WalkDir(os.DirFS(dir), ".", func(name string, _ fs.DirEntry, _ error) error {
		if ext := filepath.Ext(name); ext != ".te" && ext != ".cil" {
			return nil
		}
		f, _ := textfile.Read(filepath.Join(dir, name))
		for pos, line := range f.Lines() {
			line, _, _ = strings.Cut(line, "#")
			words := strings.FieldsFunc(line, func(r rune) bool { return strings.ContainsRune(" \t;()`'", r) })
			for i := 1; i < len(words); i++ {
				if strings.TrimPrefix(words[i-1], "type") == "permissive" {
					lines[words[i]] = pos
				}
			}
		}
		return nil
	})
	return lines
}
