package policy

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// confOrder is the order that checkpolicy's grammar needs. It covers the files of Android 4.4 and of today.
var confOrder = []string{
	"security_classes", "initial_sids", "access_vectors",
	"global_macros", "neverallow_macros", "mls_macros", "mls_decl", "mls", "policy_capabilities",
	"te_macros", "ioctl_defines", "ioctl_macros", "attributes", "*.te",
	"roles_decl", "roles", "users", "initial_sid_contexts", "fs_use", "genfs_contexts", "port_contexts",
}

// maxFiles bounds the files of one build. Android has about 700.
const maxFiles = 10000

// source is one input file.
type source struct {
	name string // inside its folder, such as "init.te" or "modules/web.cil"
	path string // as the user would write it
	// staged names the decoded copy that the tools read. It does not depend on where
	// the folder lies, so neither does policy.conf.
	staged string
}

type sources struct {
	dirs  []string
	files []source // by folder, then by name
	// flagMacros is the file that Android's build puts in front of both policy and context files.
	flagMacros []source
}

func findSources(o Options) (*sources, error) {
	if len(o.Sources) == 0 {
		return nil, errors.New("no policy folder was given")
	}
	s := &sources{}
	out, _ := os.Stat(o.Out) // nil before the first build
	for _, dir := range o.Sources {
		info, err := os.Stat(dir)
		switch {
		case err != nil:
			return nil, err
		case !info.IsDir():
			return nil, fmt.Errorf("%s is not a folder of policy source", dir)
		case os.SameFile(info, out):
			return nil, fmt.Errorf("the output would overwrite the context files in %s; choose another folder", dir)
		}
		if err := s.add(dir); err != nil {
			return nil, err
		}
	}
	if entries, _ := os.ReadDir(o.Out); slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return filepath.Ext(e.Name()) == ".te" }) {
		return nil, fmt.Errorf("%s holds policy source, whose context files the output would replace; choose another folder", o.Out)
	}
	for _, name := range o.Replace {
		copies := s.named(name)
		if len(copies) < 2 {
			return nil, fmt.Errorf("cannot replace %s: it must be in two of the folders, and is in %d", name, len(copies))
		}
		s.files = slices.DeleteFunc(s.files, func(f source) bool { return f.name == name && f != copies[len(copies)-1] })
	}
	// Android 4.4 holds two versions of su, and its makefile picks one.
	if len(s.named("su.te")) > 0 && len(s.named("su_user.te")) > 0 {
		unwanted := "su_user.te"
		if o.Defines[variantMacro] == "user" {
			unwanted = "su.te"
		}
		s.files = slices.DeleteFunc(s.files, func(f source) bool { return f.name == unwanted })
	}
	if len(s.named("security_classes")) == 0 {
		return nil, fmt.Errorf("there is no security_classes in %s: name every folder of the policy, such as both public and private",
			strings.Join(o.Sources, " or "))
	}
	return s, nil
}

func (s *sources) add(dir string) error {
	abs, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	s.dirs = append(s.dirs, abs)
	if base := filepath.Base(abs); base == "public" || base == "private" || base == "flagging" {
		path := filepath.Join(dir, "..", "flagging", "te_macros")
		if _, err := os.Stat(path); err == nil {
			s.flagMacros = []source{{"te_macros", path, "flagging/te_macros"}}
			if base == "flagging" {
				return nil
			}
		}
	}
	for _, sub := range []string{"", "modules"} {
		entries, err := os.ReadDir(filepath.Join(dir, sub))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		for _, entry := range entries {
			// Editors keep their lock and swap files under names that start with a dot.
			if entry.IsDir() || entry.Name()[0] == '.' {
				continue
			}
			name := filepath.Join(sub, entry.Name())
			staged := fmt.Sprintf("%d/%s", len(s.dirs), escapeName(name))
			s.files = append(s.files, source{name, filepath.Join(dir, name), staged})
		}
	}
	if len(s.files) > maxFiles {
		return fmt.Errorf("%s: a policy may have at most %d files", dir, maxFiles)
	}
	return nil
}

// escapeName leaves only characters that the tools quote and print back unchanged.
func escapeName(name string) string {
	var b strings.Builder
	for _, c := range []byte(name) {
		if isWordByte(c) || c == '/' {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, "+%02x", c)
		}
	}
	return b.String()
}

func isWordByte(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '_' || c == '-' || c == '.'
}

// named returns the files that match each pattern in turn.
func (s *sources) named(patterns ...string) []source {
	var found []source
	for _, pattern := range patterns {
		for _, f := range s.files {
			if ok, _ := filepath.Match(pattern, f.name); ok { // a bad pattern matches nothing
				found = append(found, f)
			}
		}
	}
	return found
}
