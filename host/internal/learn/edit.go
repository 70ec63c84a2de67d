package learn

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"

	"github.com/seinit/seinit/host/internal/macro"
	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/textfile"
)

const (
	// signature marks a .te file whose domain a later run learns again without being told to.
	signature = "seinit learn"
	header    = "# Written by " + signature + ", which knows only what its script exercised.\n" +
		"# Edit it freely: a later run only appends."

	// foldersFile sorts early, so that its commands run before those of the services' own files.
	foldersFile   = "system/etc/init/00-folders.rc"
	foldersHeader = "# Written by " + signature + ". Init makes these, so that no service writes their parents.\n" +
		"on post-fs-data"
)

// document is a text file that can be added to without a change to any byte that it has.
type document struct {
	name  string
	lines []string // each with its line end
	end   string
	utf16 *unicode.Endianness
}

var lineForm = regexp.MustCompile(`[^\r\n]*(\r\n|\r|\n)|[^\r\n]+`)

func parseDocument(name string, data []byte) (*document, error) {
	d := &document{name: name, end: "\n"}
	// Text in UTF-16 starts with a byte-order mark, or with an ASCII character and so with a NUL.
	switch {
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), len(data) > 1 && data[1] == 0:
		d.utf16 = new(unicode.LittleEndian)
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), len(data) > 1 && data[0] == 0:
		d.utf16 = new(unicode.BigEndian)
	}
	if d.utf16 != nil {
		var err error
		data, err = unicode.UTF16(*d.utf16, unicode.IgnoreBOM).NewDecoder().Bytes(data)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	d.lines = lineForm.FindAllString(string(data), -1)
	if len(d.lines) > 0 {
		d.end = cmp.Or(lineEnd(d.lines[0]), d.end)
	}
	return d, nil
}

func lineEnd(line string) string { return line[len(strings.TrimRight(line, "\r\n")):] }

// with returns the document with text put after so many of its lines.
func (d document) with(after int, text string) *document {
	d.lines = slices.Clone(d.lines)
	if after > 0 && lineEnd(d.lines[after-1]) == "" {
		d.lines[after-1] += d.end
	}
	for i, line := range strings.Split(text, "\n") {
		d.lines = slices.Insert(d.lines, after+i, line+d.end)
	}
	return &d
}

func (d document) appended(text string) *document { return d.with(len(d.lines), text) }
func (d document) text() string                   { return strings.Join(d.lines, "") }

// edit changes one file of the stage.
func (s *stage) edit(name string, change func(*document) (*document, error)) error {
	data, err := s.read(name)
	if err != nil {
		return err
	}
	d, err := parseDocument(name, data)
	if err != nil {
		return err
	}
	d, err = change(d)
	if err != nil {
		return err
	}
	data = []byte(d.text())
	if d.utf16 != nil {
		data, err = unicode.UTF16(*d.utf16, unicode.IgnoreBOM).NewEncoder().Bytes(data)
	}
	return cmp.Or(err, s.write(name, data))
}

// apply adds a draft to the stage.
func (s *stage) apply(d *draft) error {
	edits := map[string][]func(*document) (*document, error){}
	add := func(name string, change func(*document) *document) {
		edits[name] = append(edits[name], func(doc *document) (*document, error) { return change(doc), nil })
	}
	for _, domain := range slices.Sorted(maps.Keys(d.rules)) {
		name, _ := s.policyFile(domain)
		add(name, func(doc *document) *document { return addParagraphs(doc, d.rules[domain]) })
	}
	for file, lines := range d.contexts {
		add(filepath.Join(tree.PolicyDir, file), func(doc *document) *document {
			return doc.appended(strings.Join(lines, "\n"))
		})
	}
	for _, label := range d.files {
		add(filepath.Join(tree.PolicyDir, "file_contexts"), label.addTo)
	}
	for _, f := range d.folders {
		add(foldersFile, f.addTo)
	}
	for _, l := range d.seclabels {
		name, err := filepath.Rel(s.dir, l.service.Pos.File)
		if err != nil || !filepath.IsLocal(name) {
			return l.service.Pos.Errorf("%s needs the line 'seclabel %s', and this file is not in the tree",
				title(l.service), processContext(l.domain))
		}
		edits[name] = append(edits[name], l.addTo)
	}
	for name, changes := range edits {
		for _, change := range changes {
			if err := s.edit(name, change); err != nil {
				return err
			}
		}
	}
	return nil
}

// policyFile returns the tree's .te file that declares a domain, or else the one that is named after it.
func (s *stage) policyFile(domain string) (name string, learnt bool) {
	declaration := regexp.MustCompile(`(?m)^\s*type\s+` + regexp.QuoteMeta(domain) + `\s*[,;]`)
	files, _ := filepath.Glob(filepath.Join(s.dir, tree.PolicyDir, "*.te")) // the pattern is well formed
	for _, file := range files {
		f, _ := textfile.Read(file) // the build reports one that cannot be read
		if declaration.MatchString(f.Text) {
			return filepath.Join(tree.PolicyDir, filepath.Base(file)), strings.Contains(f.Text, signature)
		}
	}
	return filepath.Join(tree.PolicyDir, domain+".te"), false
}

func addParagraphs(doc *document, paragraphs []string) *document {
	text := strings.Join(paragraphs, "\n\n")
	switch {
	case len(doc.lines) == 0:
		return doc.appended(header + "\n" + text)
	case !strings.Contains(doc.text(), signature):
		return doc.appended("\n" + header + "\n" + text)
	}
	return doc.appended("\n" + text)
}

// addTo puts the line before those for anything inside its path, because the last pattern that matches wins.
func (l fileLabel) addTo(doc *document) *document {
	inside := slices.IndexFunc(doc.lines, func(line string) bool {
		return strings.HasPrefix(strings.TrimSpace(line), macro.Pattern(l.path)+"/")
	})
	if inside < 0 {
		return doc.appended(l.String())
	}
	return doc.with(inside, l.String())
}

func (f folder) addTo(doc *document) *document {
	if len(doc.lines) == 0 {
		doc = doc.appended(foldersHeader)
	}
	quoted := strings.NewReplacer(`\`, `\\`, " ", `\ `, "\t", `\t`, "\r", `\r`, `"`, `\"`, "$", "$$").Replace(f.path)
	return doc.appended(fmt.Sprintf("    mkdir %s %04s %s %s", quoted, f.mode, f.user, f.group))
}

// addTo puts the option after the service's heading. That may take several lines, so the parser tells where it ends.
func (l seclabel) addTo(doc *document) (*document, error) {
	context := processContext(l.domain)
	for after := l.service.Pos.Line; after <= len(doc.lines); after++ {
		changed := doc.with(after, "    seclabel "+context)
		text, err := textfile.Decode(doc.name, []byte(changed.text()))
		if err != nil {
			return nil, err
		}
		file, _ := rc.Parse(text, func(string) string { return "" }) // the check reports its mistakes
		if slices.ContainsFunc(file.Services, func(s *rc.Service) bool {
			return s.Name == l.service.Name && s.Seclabel == context && slices.Equal(s.Args, l.service.Args)
		}) {
			return changed, nil
		}
	}
	return nil, l.service.Pos.Errorf("add the line 'seclabel %s' to %s", context, title(l.service))
}
