package policy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/treble"
	"github.com/seinit/seinit/textfile"
)

// confOrder is the order that checkpolicy's grammar needs. It covers the files of Android 4.4 and of today.
var confOrder = []string{
	"security_classes", "initial_sids", "access_vectors",
	"global_macros", "neverallow_macros", "mls_macros", "mls_decl", "mls", "policy_capabilities",
	"te_macros", "ioctl_defines", "ioctl_macros", "nlmsg_defines", "nlmsg_macros", "attributes", "*.te",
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
	role   treble.Role
	text   string // of a file that exists only in memory
}

func (f source) read() (textfile.File, error) {
	if f.text != "" {
		return textfile.Decode(f.path, []byte(f.text))
	}
	return ReadSource(f.path)
}

// roleFolders tells the files of a split policy apart in a built folder, which knows only their staged names.
var roleFolders = map[treble.Role]string{
	treble.Public: "public/", treble.Private: "private/", treble.Vendor: "vendor/", treble.ODM: "odm/",
}

type sources struct {
	dirs  []string
	files []source // by folder, then by name
	// flagMacros is the file that Android's build puts in front of both policy and context files.
	flagMacros []source
}

// findSources fills in b.plan and b.sources.
func (b *builder) findSources(ctx context.Context, o Options) (err error) {
	b.plan, err = planBuild(ctx, o)
	if err != nil {
		return err
	}
	if len(b.plan.folders) == 0 {
		return errors.New("no policy folder was given")
	}
	s := &sources{}
	var names []string
	for _, folder := range b.plan.folders {
		if err := refuseAsOutput(folder.Dir, o.Out); err != nil {
			return err
		}
		if err := s.add(folder); err != nil {
			return err
		}
		names = append(names, folder.Dir)
	}
	if err := refuseSourceAsOutput(o.Out); err != nil {
		return err
	}
	if len(s.named("security_classes")) == 0 {
		if packed := s.named("system*.img", "super*.img", "vendor*.img", "payload.bin"); len(packed) > 0 {
			return fmt.Errorf("%s is a packed part of a firmware: unpack the partitions side by side, "+
				"as the folders system, vendor and so on", packed[0].path)
		}
		return fmt.Errorf("there is no security_classes in %s, nor a built policy or a firmware: "+
			"name every folder of the policy's source, such as both public and private", strings.Join(names, " or "))
	}
	b.sources = s
	s.dropOverlaid(b.plan.overlay)
	s.keepListed(b.plan)
	return s.choose(b.plan.replace, b.plan.defines[variantMacro])
}

// refuseAsOutput fails if out is the folder dir, which is being read.
func refuseAsOutput(dir, out string) error {
	if dir == DefaultSource {
		return nil
	}
	info, err := os.Stat(dir)
	if err != nil {
		return err
	}
	if !info.IsDir() {
		return fmt.Errorf("%s is not a folder of policy source", dir)
	}
	outInfo, _ := os.Stat(out) // nil before the first build
	if os.SameFile(info, outInfo) {
		return fmt.Errorf("the output would overwrite the context files in %s; choose another folder", dir)
	}
	return nil
}

func refuseSourceAsOutput(out string) error {
	if !holdsSource(out) {
		return nil
	}
	return fmt.Errorf("%s holds policy source, whose context files the output would replace; "+
		"choose another folder", out)
}

// keepListed drops the files that a board ignores, and those of its own that it does not list.
// Android 6, which brought ioctl_macros, stopped reading that list, though many boards still set it.
func (s *sources) keepListed(p *plan) {
	ofPlatform := func(f source) bool { return !f.role.OfDevice() }
	listCounts := len(p.union) > 0 && !slices.ContainsFunc(s.named("ioctl_macros"), ofPlatform)
	s.files = slices.DeleteFunc(s.files, func(f source) bool {
		listed := slices.Contains(p.union, f.name) || slices.Contains(p.replace, f.name)
		ofBoard := f.role.OfDevice() && slices.Contains(p.boardDirs, filepath.Dir(f.path))
		return slices.Contains(p.ignore, f.path) || listCounts && ofBoard && !listed
	})
}

// choose drops the files that are replaced, and those of another variant.
func (s *sources) choose(replace []string, variant string) error {
	for _, name := range replace {
		copies := s.named(name)
		if len(copies) < 2 {
			return fmt.Errorf("cannot replace %s: it must be in two of the folders, and is in %d", name, len(copies))
		}
		last := copies[len(copies)-1]
		s.files = slices.DeleteFunc(s.files, func(f source) bool { return f.name == name && f != last })
	}
	// Android 4.4 holds two versions of su, and its makefile picks one.
	if len(s.named("su.te")) > 0 && len(s.named("su_user.te")) > 0 {
		unwanted := "su_user.te"
		if variant == "user" {
			unwanted = "su.te"
		}
		s.files = slices.DeleteFunc(s.files, func(f source) bool { return f.name == unwanted })
	}
	return nil
}

const flaggingDir = "flagging/"

// flagMacrosFor finds the macros that Android keeps beside its public and private folders.
// Their file was named te_macros until July 2024.
func flagMacrosFor(dir string) (source, bool) {
	absolute, _ := filepath.Abs(dir) // without a working folder, dir cannot be read either
	if !slices.Contains([]string{"public", "private", "flagging"}, filepath.Base(absolute)) {
		return source{}, false
	}
	for _, name := range []string{"flagging_macros", "te_macros"} {
		path := filepath.Join(dir, "..", "flagging", name)
		if _, err := os.Stat(path); err == nil {
			return source{name: name, path: path, staged: flaggingDir + name}, true
		}
	}
	return source{}, false
}

func (s *sources) add(folder treble.Folder) error {
	dir := folder.Dir
	abs, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	s.dirs = append(s.dirs, abs)
	flags, flagged := flagMacrosFor(dir)
	if flagged {
		if s.flagMacros == nil {
			s.flagMacros = []source{flags}
		}
		if filepath.Base(abs) == "flagging" {
			return nil
		}
	}
	for _, sub := range []string{"", "modules"} {
		entries, err := readSourceDir(filepath.Join(dir, sub))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		for _, entry := range entries {
			// Editors keep their lock and swap files under names that start with a dot.
			if entry.IsDir() || entry.Name()[0] == '.' {
				continue
			}
			name := filepath.Join(sub, entry.Name())
			staged := fmt.Sprintf("%d/%s%s", len(s.dirs), roleFolders[folder.Role], escapeName(name))
			path := filepath.Join(dir, name)
			s.files = append(s.files, source{name: name, path: path, staged: staged, role: folder.Role})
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

var stagedFolder = regexp.MustCompile(`^\d+/`)

// unstaged returns what a staged name tells of the user's file.
func unstaged(staged string) string {
	if !stagedFolder.MatchString(staged) {
		return staged
	}
	name := stagedFolder.ReplaceAllString(staged, "")
	unescaped, _ := url.PathUnescape(strings.ReplaceAll(name, "+", "%")) // empty if escapeName did not write it
	return cmp.Or(unescaped, name)
}

func isWordByte(c byte) bool {
	letter := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
	return letter || '0' <= c && c <= '9' || c == '_' || c == '-' || c == '.'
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

// roles returns the role of each file by its staged name.
func (s *sources) roles() map[string]treble.Role {
	roles := make(map[string]treble.Role, len(s.files))
	for _, f := range s.files {
		roles[f.staged] = f.role
	}
	return roles
}

// split reports whether the platform is divided into public and private folders, as Android's is since 8.
func (s *sources) split() bool {
	return slices.ContainsFunc(s.files, func(f source) bool { return f.role == treble.Private })
}

// hasRoles reports whether any folder has a role to which Android's tests apply.
func (s *sources) hasRoles() bool {
	return slices.ContainsFunc(s.files, func(f source) bool { return f.role == treble.Private || f.role.OfDevice() })
}
