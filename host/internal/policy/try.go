package policy

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/host/internal/treble"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/textfile"
)

// AddedFolder is where the files of an Addition seem to lie.
const AddedFolder = "<added>/"

// Addition is lines to append to a policy's source.
type Addition struct {
	// Files holds the lines by the name of their file, such as "web.te", "genfs_contexts" or "file_contexts".
	// They may call the policy's macros.
	Files map[string]string
	// Vendor holds the lines to the tests that Android has for a vendor's files. Those need the policy's source.
	Vendor bool
}

// Try builds the policy with the lines appended and every check made, and writes nothing. Mistakes and broken
// neverallows come as textfile.Problems. The result can be added to in turn. A policy that is neither source nor in
// a built folder gives ErrNoSource.
func (b *Built) Try(ctx context.Context, add Addition) (*Built, error) {
	o := b.options
	o.Out, o.Warn, o.ForQuestions, o.NoContexts, o.ImageOnly, o.DryKeys = "", nil, false, false, true, true
	o.added = slices.Clone(o.added)
	for _, name := range slices.Sorted(maps.Keys(add.Files)) {
		f := source{name: name, path: AddedFolder + name, text: add.Files[name] + "\n"}
		f.staged = fmt.Sprintf("added%d/%s", len(o.added), escapeName(strings.ReplaceAll(name, "/", "_")))
		if add.Vendor {
			f.role = treble.Vendor
		}
		o.added = append(o.added, f)
	}
	if b.Form == Source {
		return Load(ctx, o)
	}
	o.Version, o.Unknown = b.Policy.Version(), "deny"
	if b.Policy.AllowsUnknown() {
		o.Unknown = "allow"
	}
	return runBuild(o, b.Form, func(next *builder) error { return next.fromExpanded(ctx, b.origins[layout.Policy]) })
}

// fromExpanded compiles what lies beside a built policy again, with the added files.
func (b *builder) fromExpanded(ctx context.Context, binary string) error {
	b.built.origins[layout.Policy] = binary
	e, err := expandedBeside(binary)
	if err != nil {
		return err
	}
	macros, err := b.built.Macros()
	if err != nil {
		return err
	}
	b.plan, b.sources = &plan{folders: []treble.Folder{{Dir: binary}}}, &sources{files: b.added}
	// The grammar has a place for each kind of statement.
	for pattern, following := range map[string][]string{
		"*.te":           {"user"},
		"genfs_contexts": {"portcon", "netifcon", "nodecon", "ibpkeycon", "ibendportcon"},
	} {
		var lines strings.Builder
		for _, f := range b.sources.named(pattern) {
			text, err := ExpandMacros(ctx, macros, withPlaces("added", textfile.File{Text: f.text}))
			if err != nil {
				return err
			}
			lines.WriteString(withLineMarks(text, f.path))
		}
		e.conf.text = insertBefore(e.conf.text, lines.String(), following...)
	}
	if _, err := b.compile(ctx, e.conf, e.modules); err != nil {
		return err
	}
	return b.appendContexts(filepath.Dir(binary))
}

// withLineMarks gives each line of expanded text the number in the next comment of withPlaces.
func withLineMarks(text, path string) string {
	var marked []string
	number := 0
	for _, line := range slices.Backward(strings.Split(text, "\n")) {
		code, place, found := strings.Cut(line, placeMark+"added ")
		if found {
			number = atoi(place)
		}
		marked = append(marked, fmt.Sprintf("#line %d %q\n%s\n", number, path, code))
	}
	slices.Reverse(marked)
	return strings.Join(marked, "")
}

// insertBefore puts lines in front of the first of the keywords, or else at the end.
func insertBefore(conf, lines string, keywords ...string) string {
	if lines == "" {
		return conf
	}
	for t := range te.Tokens(conf) {
		if t.Is(keywords...) {
			return conf[:t.Offset] + "\n" + lines + conf[t.Offset:]
		}
	}
	return conf + "\n" + lines
}

// appendContexts joins the context files of a built folder with the added ones, and checks those that have grown.
func (b *builder) appendContexts(dir string) error {
	for _, name := range slices.Concat(lineContexts, treble.ServiceFiles) {
		old, err := ReadSource(filepath.Join(dir, name))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		lines, added := linesOf(old), b.sources.named(name)
		for _, f := range added {
			lines = append(lines, linesOf(textfile.File{Name: f.path, Text: f.text})...)
		}
		if len(lines) > 0 {
			b.built.setJoined(name, lines)
		}
		if len(added) == 0 {
			continue
		}
		file, err := lines.file(name)
		if err != nil {
			return err
		}
		if check, forInit := checks[name]; forInit {
			b.adopt(lines, check(b.built.Policy, file))
		} else {
			b.testAsAndroid(name, lines, file)
		}
	}
	return nil
}
