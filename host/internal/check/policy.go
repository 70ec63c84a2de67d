package check

import (
	"cmp"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/property/contexts"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

const policySource = "sepolicy"

// loadPolicy reads the policy and its context files. Those that the build put together have been checked
// by it, which alone can name the lines of their source.
func (s *system) loadPolicy(fromTree bool) {
	file, found := s.files.Open(layout.Policy)
	pos := textfile.Pos{File: cmp.Or(file.Origin, "/"+layout.Policy)}
	s.policy = s.Policy
	if s.policy == nil && found {
		var err error
		s.policy, err = policydb.Parse(file.Data)
		s.problems.Add(pos, err)
	}
	for _, kind := range contextFiles {
		s.with("/"+kind, func(f textfile.File) {
			built := f.Name == "/"+kind
			if built && fromTree {
				f.Name = s.sourceOf(kind, f)
			}
			if !built || s.Policy != nil {
				s.contextFile(kind, f)
			}
			s.learnContexts(kind, f)
		})
	}
	if s.policy != nil {
		s.permissiveDomains(pos)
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

// sourceOf names the file in the tree that a context file was built from, if their lines agree.
func (s *system) sourceOf(kind string, built textfile.File) string {
	source, err := textfile.Read(filepath.Join(s.tree, policySource, kind))
	if s.tree == "" || err != nil || strings.Count(source.Text, "\n") != strings.Count(built.Text, "\n") {
		return built.Name
	}
	return source.Name
}

func (s *system) permissiveDomains(whole textfile.Pos) {
	domains := s.policy.PermissiveTypes()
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
