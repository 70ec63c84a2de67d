package learn

import (
	"fmt"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/macro"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/selinux/policydb"
)

// draft is text to add to a tree.
type draft struct {
	policy *policydb.Policy
	types  []string // that it declares

	rules     map[string][]string // by domain, paragraphs for its .te file
	contexts  map[string][]string // by the name of a context file other than file_contexts
	files     []fileLabel
	folders   []folder
	seclabels []seclabel
}

// fileLabel is a line of file_contexts.
type fileLabel struct {
	path, typ string
	subtree   bool
}

// folder is one that init is to make, with the mode and owner that it was seen to have.
type folder struct {
	path string
	listedFile
}

// seclabel is an option for a service whose program's label cannot choose its domain.
type seclabel struct {
	service *rc.Service
	domain  string
}

func newDraft(p *policydb.Policy) *draft {
	return &draft{policy: p, rules: map[string][]string{}, contexts: map[string][]string{}}
}

func (d *draft) empty() bool { return len(d.rules) == 0 }

// add gives a domain a paragraph.
func (d *draft) add(domain string, lines ...string) {
	if len(lines) > 0 {
		d.rules[domain] = append(d.rules[domain], strings.Join(lines, "\n"))
	}
}

func (d *draft) addContext(file, format string, args ...any) {
	d.contexts[file] = append(d.contexts[file], fmt.Sprintf(format, args...))
}

// reserved holds the words of the policy language, and of m4, that could be the name of a service.
const reserved = `alias allow and attribute bool category class clone common constrain dom domby dominance else eq false
	high if incomp inherits level low module not optional or permissive range require role roles self sensitivity sid
	source target true tunable type types user xor h1 h2 l1 l2 r1 r2 r3 t1 t2 t3 u1 u2 u3
	changecom changequote divert divnum dnl dumpdef sysval traceoff traceon undivert`

// newType returns the first of the stems that, with the suffix, is not yet a name. The last is numbered if need be.
func (d *draft) newType(suffix string, stems ...string) string {
	for i := 0; ; i++ {
		stem := macro.Identifier(stems[min(i, len(stems)-1)])
		if i >= len(stems) {
			stem += fmt.Sprint("_", i-len(stems)+2)
		}
		name := stem + suffix
		taken := d.policy.HasType(name) || d.policy.IsAttribute(name) || slices.Contains(d.types, name)
		if !taken && !isOneOf(name, reserved) {
			d.types = append(d.types, name)
			return name
		}
	}
}

// declaration leaves out the attributes that the policy lacks.
func (d *draft) declaration(typ string, attributes ...string) string {
	attributes = slices.DeleteFunc(slices.Clone(attributes), func(a string) bool { return !d.policy.IsAttribute(a) })
	return "type " + strings.Join(append([]string{typ}, attributes...), ", ") + ";"
}

func (l fileLabel) String() string {
	pattern := macro.Pattern(l.path)
	if l.subtree {
		pattern += "(/.*)?"
	}
	return fmt.Sprintf("%-35s %s", pattern, objectContext(l.typ))
}
