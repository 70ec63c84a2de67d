package keys

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit/selinux/seapp"
	"github.com/seinit/seinit/textfile"
)

// Options are the inputs of Insert.
type Options struct {
	// Dir is the key folder. If it is empty, made-up certificates stand in and no file is touched.
	Dir string
	// Variant is eng, user or userdebug; the default is eng.
	Variant string
	// Checkouts are the folders from which a certificate outside the key folder may be named.
	Checkouts []string
	Conf      []textfile.File // keys.conf files
	Documents []textfile.File // mac_permissions.xml files
}

// Insert merges the documents and replaces each @TAG with its certificate, first making any key
// that the key folder lacks. The result is nil if the problems include an error.
func Insert(o Options) ([]byte, textfile.Problems) {
	var problems textfile.Problems
	entries := parseConf(o.Conf, strings.ToUpper(cmp.Or(o.Variant, "eng")), &problems)
	signers, err := seapp.ParseSigners(o.Documents...)
	problems.Add(textfile.Pos{}, err)
	if problems.Err() != nil {
		return nil, problems
	}
	problems = append(problems, signers.Warnings()...)

	tags := resolver{Options: o, entries: entries, problems: &problems, resolved: map[string]string{}}
	var out strings.Builder
	out.WriteString("<?xml version=\"1.0\" encoding=\"utf-8\"?>\n<policy>\n")
	first := map[string]seapp.Grant{}
	for _, g := range signers.All() {
		pos := textfile.Pos{File: g.File, Line: g.Line}
		var certificates []string
		for _, signature := range g.Certificates {
			certificates = append(certificates, tags.resolve(pos, signature))
		}
		if problems.Err() != nil {
			continue
		}
		slices.Sort(certificates)
		certificates = slices.Compact(certificates)
		key := strings.Join(certificates, " ") + "/" + g.Package
		if earlier, ok := first[key]; ok {
			if earlier.Seinfo != g.Seinfo {
				problems.Errorf(pos, "keys.conf gives this signer the same certificate as the one at %s:%d",
					earlier.File, earlier.Line)
			}
			continue
		}
		first[key] = g
		out.WriteString(stanza(certificates, g))
		if out.Len() > textfile.MaxSize {
			problems.Errorf(pos, "with its certificates the file is larger than the limit of %d MiB",
				textfile.MaxSize>>20)
		}
	}
	if problems.Err() != nil {
		return nil, problems
	}
	return []byte(out.String() + "</policy>\n"), problems
}

// A resolver turns the tags of keys.conf into certificates, and reports each problem once.
type resolver struct {
	Options
	entries  map[string]entry
	problems *textfile.Problems
	resolved map[string]string
	unset    []string // the variables that have been noted as not set
}

// resolve returns the certificate of a tag in hex. Any other signature is returned as it is.
func (r *resolver) resolve(pos textfile.Pos, signature string) string {
	if certificate, done := r.resolved[signature]; done {
		return certificate
	}
	certificate := signature
	if e, ok := r.entries[signature]; ok {
		der, err := r.certificate(r.expandPath(e))
		r.problems.Add(e.pos, err)
		certificate = hex.EncodeToString(der)
	} else if signature[0] == '@' {
		r.problems.Warnf(pos, "keys.conf gives %s no certificate in this variant, so no app matches it", signature)
	}
	r.resolved[signature] = certificate
	return certificate
}

// expandPath replaces the environment variables in an entry's path. One that is not set stands for the key folder.
func (r *resolver) expandPath(e entry) string {
	return os.Expand(e.path, func(name string) string {
		value := os.Getenv(name)
		if value == "" && !slices.Contains(r.unset, name) {
			r.unset = append(r.unset, name)
			r.problems.Notef(e.pos, "$%s is not set, so the keys are those of the key folder", name)
		}
		return cmp.Or(value, ".")
	})
}

func stanza(certificates []string, g seapp.Grant) string {
	body := `<seinfo value="` + g.Seinfo + `"/>`
	if g.Package != "" {
		body = `<package name="` + g.Package + `">` + body + "</package>"
	}
	switch len(certificates) {
	case 0:
		return "<default>" + body + "</default>\n"
	case 1:
		return `<signer signature="` + certificates[0] + `">` + body + "</signer>\n"
	}
	certs := `<cert signature="` + strings.Join(certificates, "\"/>\n"+`<cert signature="`) + `"/>`
	return "<signer>" + certs + body + "</signer>\n"
}

// An entry is the line of keys.conf that applies to a tag.
type entry struct {
	pos  textfile.Pos
	path string
}

func parseConf(files []textfile.File, variant string, problems *textfile.Problems) map[string]entry {
	entries := map[string]entry{}
	for _, file := range files {
		tag := ""
		for pos, line := range file.Lines() {
			line = strings.Trim(line, " \t")
			if line == "" || line[0] == '#' || line[0] == ';' {
				continue
			}
			if i := strings.Index(strings.ReplaceAll(line, "\t", " "), " #"); i >= 0 {
				line = strings.Trim(line[:i], " \t")
			}
			if err := textfile.Lookalike(line); err != nil {
				problems.Errorf(pos, "%v", err)
				continue
			}
			if strings.HasPrefix(line, "[@") && strings.HasSuffix(line, "]") {
				tag = line[1 : len(line)-1]
				continue
			}
			split := strings.IndexAny(line, ":=")
			if split < 0 || tag == "" || split == len(line)-1 {
				problems.Errorf(pos, "expected a section [@TAG], or inside one a line VARIANT : CERTIFICATE")
				continue
			}
			name := strings.ToUpper(strings.TrimSpace(line[:split]))
			path := strings.TrimSpace(line[split+1:])
			switch earlier, taken := entries[tag]; {
			case !slices.Contains([]string{"ALL", "ENG", "USER", "USERDEBUG"}, name):
				problems.Errorf(pos, "unknown variant %.40q; the variants are ALL, ENG, USER and USERDEBUG", name)
			case name != "ALL" && name != variant:
			case taken && earlier.path == path: // Android's vendor folder repeats entries of the platform
			case taken:
				problems.Errorf(pos, "%s already has a certificate in this variant, at %s", tag, earlier.pos)
			default:
				entries[tag] = entry{pos, path}
			}
		}
	}
	return entries
}

func (o Options) certificate(path string) ([]byte, error) {
	path = filepath.Clean(path)
	if o.Dir == "" {
		return []byte(path), nil
	}
	// Only the key folder is ours to fill. A certificate missing elsewhere is a mistake.
	if name, ok := strings.CutSuffix(path, CertificateSuffix); ok && filepath.Dir(path) == "." {
		if err := Ensure(o.Dir, name); err != nil {
			return nil, fmt.Errorf("cannot make the key %s: %w", name, err)
		}
	}
	if !filepath.IsAbs(path) {
		path = o.find(path)
	}
	parsed, err := ReadCertificate(path)
	if err != nil {
		return nil, err
	}
	return parsed.Raw, nil
}

// find returns where a certificate with a relative path lies. If it is nowhere, that is the key folder.
func (o Options) find(path string) string {
	for _, dir := range append([]string{o.Dir}, o.Checkouts...) {
		if _, err := os.Stat(filepath.Join(dir, path)); err == nil {
			return filepath.Join(dir, path)
		}
	}
	return filepath.Join(o.Dir, path)
}
