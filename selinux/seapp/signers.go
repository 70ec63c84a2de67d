package seapp

import (
	"cmp"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// defaultSeinfo is for apps whose signer no stanza names.
const defaultSeinfo = "default"

// Grant is one seinfo that mac_permissions.xml hands out.
type Grant struct {
	File string
	Line int

	// Certificates are sorted, each in lower-case hex or a tag such as @PLATFORM, which matches no app.
	// There are none in a <default>.
	Certificates []string
	Package      string // empty for every package of these signers
	Seinfo       string
}

// Signers holds one or more mac_permissions.xml files. It is safe for concurrent use.
type Signers struct {
	grants   []Grant
	index    map[string]packageGrants // by the certificates, joined with spaces
	problems textfile.Problems
}

// packageGrants maps a package name, or "" for all, to a place in grants.
type packageGrants map[string]int

// LoadSigners reads and parses mac_permissions.xml files.
func LoadSigners(paths ...string) (*Signers, error) {
	files, err := textfile.ReadAll(paths...)
	if err != nil {
		return nil, err
	}
	return ParseSigners(files...)
}

// ParseSigners merges mac_permissions.xml files. The error lists every problem with its file and line.
func ParseSigners(files ...textfile.File) (*Signers, error) {
	s := &Signers{index: map[string]packageGrants{}}
	for _, file := range files {
		root, err := parseXML(file)
		if err != nil {
			s.problems.Add(textfile.Pos{File: file.Name}, err)
		} else {
			s.policy(root)
		}
	}
	if err := s.problems.Err(); err != nil {
		return nil, err
	}
	return s, nil
}

// All returns the grants in the order of the files.
func (s *Signers) All() []Grant { return slices.Clone(s.grants) }

// Warnings lists what the files hold that has no effect.
func (s *Signers) Warnings() textfile.Problems { return s.problems }

// Seinfo returns the seinfo of a package that is signed with exactly these DER certificates.
func (s *Signers) Seinfo(name string, certificates [][]byte) string {
	set := make([]string, len(certificates))
	for i, der := range certificates {
		set[i] = hex.EncodeToString(der)
	}
	for _, grants := range [...]packageGrants{s.index[strings.Join(sortedSet(set), " ")], s.index[""]} {
		for _, key := range [...]string{name, ""} {
			if i, ok := grants[key]; ok {
				return s.grants[i].Seinfo
			}
		}
	}
	return defaultSeinfo
}

func sortedSet(items []string) []string {
	slices.Sort(items)
	return slices.Compact(items)
}

func (s *Signers) policy(root *element) {
	if root.name != "policy" {
		s.problems.Errorf(root.pos, "the outermost element is <%s>, not <policy>", root.name)
		return
	}
	for _, e := range root.children {
		switch e.name {
		case "signer":
			s.signer(e)
		case "default":
			s.granter(nil)(e, "")
		case "package":
			s.problems.Warnf(e.pos, "a <package> outside a <signer> has no effect: any app could take that name")
		default:
			s.problems.Warnf(e.pos, "<%s> has no effect in <policy>", e.name)
		}
	}
}

func (s *Signers) signer(signer *element) {
	holders, packages := signer.named("cert"), signer.named("package")
	if _, ok := signer.attributes["signature"]; ok || len(holders) == 0 {
		holders = append(holders, signer)
	}
	var certificates []string
	for _, e := range holders {
		signature := e.attributes["signature"]
		if _, err := hex.DecodeString(signature); err == nil && signature != "" {
			signature = strings.ToLower(signature)
		} else if !strings.HasPrefix(signature, "@") || !isWord(strings.ReplaceAll(signature[1:], "-", "_")) {
			s.problems.Errorf(e.pos, "<%s> needs a signature: a certificate in hex, or a @TAG of keys.conf", e.name)
			return
		}
		certificates = append(certificates, signature)
	}
	grant := s.granter(sortedSet(certificates))
	for _, e := range packages {
		if name := e.attributes["name"]; isWord(name) {
			grant(e, name)
		} else {
			s.problems.Errorf(e.pos, "<package> needs a name made of letters, digits, _ and ., not %.60q", name)
		}
	}
	if len(packages) == 0 || len(signer.named("seinfo")) > 0 {
		grant(signer, "")
	}
}

// granter returns a function that grants the seinfo inside e to a package of these signers.
func (s *Signers) granter(certificates []string) func(e *element, name string) {
	joined := strings.Join(certificates, " ")
	grants := s.index[joined]
	if grants == nil {
		grants = packageGrants{}
		s.index[joined] = grants
	}
	return func(e *element, name string) {
		seinfo, ok := s.seinfo(e)
		i, taken := grants[name]
		switch {
		case !ok:
		case taken && s.grants[i].Seinfo == seinfo:
			// Android's vendor files repeat stanzas of the platform's.
		case taken:
			s.problems.Errorf(e.pos, "%s of this signer already has a seinfo, at %s:%d",
				cmp.Or(name, "every package"), s.grants[i].File, s.grants[i].Line)
		default:
			grants[name] = len(s.grants)
			s.grants = append(s.grants, Grant{e.pos.File, e.pos.Line, certificates, name, seinfo})
		}
	}
}

func (s *Signers) seinfo(e *element) (string, bool) {
	for _, child := range e.children {
		partOfSigner := e.name == "signer" && (child.name == "cert" || child.name == "package")
		if child.name != "seinfo" && !partOfSigner {
			s.problems.Warnf(child.pos, "<%s> has no effect in <%s>", child.name, e.name)
		}
	}
	seinfos := e.named("seinfo")
	if len(seinfos) != 1 {
		s.problems.Errorf(e.pos, "<%s> needs one <seinfo>, and has %d", e.name, len(seinfos))
		return "", false
	}
	value := seinfos[0].attributes["value"]
	if !isWord(value) {
		s.problems.Errorf(seinfos[0].pos, "<seinfo> needs a value made of letters, digits, _ and ., not %.60q", value)
		return "", false
	}
	return value, true
}

func isWord(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool {
		isLetter := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z'
		return !isLetter && !strings.ContainsRune("0123456789_.", r)
	})
}
