package policy

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/host/internal/treble"
	"github.com/seinit/seinit/init/contextcheck"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// Built is a binary policy with its context files: what a built folder holds.
type Built struct {
	Form     Form
	Policy   *policydb.Policy
	Files    map[string][]byte // by name, such as "sepolicy" or "file_contexts"
	Warnings textfile.Problems

	origins map[string]string         // by name, the user's file that an output is a copy of
	joined  map[string]joined         // by name, the lines of an output that was put together
	macros  string                    // see Macros
	source  func() (*te.Rules, error) // see Rules
	options Options                   // that it was loaded with
}

func newBuilt(form Form) *Built {
	b := &Built{Form: form, Files: map[string][]byte{}, origins: map[string]string{}, joined: map[string]joined{}}
	b.findSourceBeside("", false)
	return b
}

// setBinary reads the binary policy. Origin names it in an error.
func (b *Built) setBinary(origin string, data []byte) (err error) {
	b.Policy, err = policydb.Parse(data)
	if err != nil {
		return fmt.Errorf("%s: %w", origin, err)
	}
	if b.Policy.IsAndroid6() {
		data, _ = policydb.FromAndroid6(data) // Parse has just read that format
	}
	b.Files[layout.Policy] = data
	return nil
}

func (b *Built) setJoined(name string, lines joined) {
	b.Files[name], b.joined[name] = []byte(lines.text()), lines
}

// Origin returns the user's file of which one of the Files is a copy, or "" if it was made.
func (b *Built) Origin(name string) string { return b.origins[name] }

// Locate returns the user's own file and line for a line of one of the Files.
func (b *Built) Locate(name string, line int) textfile.Pos {
	if lines := b.joined[name]; line >= 1 && line <= len(lines) {
		return lines[line-1].pos
	}
	if origin, ok := b.origins[name]; ok {
		return textfile.Pos{File: origin, Line: line}
	}
	return textfile.Pos{File: name, Line: line}
}

// Review returns the faults of one of the context files, and its lines that have no effect, at the user's own lines.
func (b *Built) Review(name string) textfile.Problems {
	lines, isJoined := b.joined[name]
	if !isJoined {
		lines = linesOf(textfile.File{Name: cmp.Or(b.origins[name], name), Text: string(b.Files[name])})
	}
	var problems textfile.Problems
	file, err := lines.file(name)
	if err != nil {
		problems.Add(textfile.Pos{File: name}, err)
		return problems
	}
	for _, p := range contextcheck.Review(b.Policy, name, file) {
		problems = append(problems, lines.locate(p))
	}
	return problems
}

// outputNames ends with the binary, so that whoever watches it finds the other files in place.
var outputNames = slices.Concat(
	[]string{confName, modulesName, macrosName, dontauditName},
	treble.ServiceFiles, layout.ContextFiles, []string{layout.Policy})

// Write replaces the outputs in dir, and removes those that an earlier build made and this one did not.
// All are written before the first is renamed, so that a full disk changes nothing.
func (b *Built) Write(dir string) error {
	if err := b.write(dir); err != nil {
		return fmt.Errorf("write the policy: %w", err)
	}
	return nil
}

func (b *Built) write(dir string) error {
	if err := refuseSourceAsOutput(dir); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	staging, err := os.MkdirTemp(dir, ".new-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(staging) //nolint:errcheck // scratch files
	for _, name := range outputNames {
		path := filepath.Join(dir, name)
		if info, err := os.Lstat(path); err == nil && info.IsDir() {
			return errors.New(path + " is a folder; choose another output folder")
		}
	}
	for name, data := range b.Files {
		if err := os.WriteFile(filepath.Join(staging, name), data, 0o644); err != nil {
			return err
		}
	}
	for _, name := range outputNames {
		if _, made := b.Files[name]; made {
			err = os.Rename(filepath.Join(staging, name), filepath.Join(dir, name))
		} else {
			err = os.Remove(filepath.Join(dir, name))
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
