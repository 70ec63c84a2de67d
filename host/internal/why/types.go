package why

import (
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/host/internal/macro"
)

// claim is the objects that a chosen proposal labels: one by its path or name, or all in a folder.
type claim struct {
	source, old, typ string // the domain that it is for, and the objects' types before and after
	path, name       string
	folder           bool
	labels           []Label
	steps            []string
}

func (c claim) holds(n need) bool {
	switch {
	case c.old != n.target:
		return false
	case c.path != "" && n.path != "":
		return n.path == c.path || c.folder && strings.HasPrefix(n.path, c.path+"/")
	case c.folder && n.path != "":
		return slices.Contains(strings.Split(n.path, "/"), c.name)
	}
	return n.name != "" && n.name == c.name && n.path == "" && c.path == ""
}

// claimed returns the proposal for an object that another has labelled already.
func (a *adviser) claimed(n need) ([]proposal, bool) {
	i := slices.IndexFunc(a.claims, func(c claim) bool { return c.holds(n) })
	if i < 0 {
		return nil, false
	}
	return []proposal{a.join(n, a.claims[i])}, true
}

func (a *adviser) join(n need, c claim) proposal {
	p := proposal{why: fallbackNote(n), wanted: a.lacking(n, c.typ), labels: c.labels, steps: c.steps}
	if t, isNew := a.types[c.typ]; isNew {
		p.types = []newType{t}
	}
	return p
}

func fallbackNote(n need) string {
	return n.target + " is a fallback label, so a rule would open all that has it"
}

// relabel completes a proposal that gives the need's object a type.
func (a *adviser) relabel(n need, p proposal, typ string) proposal {
	p.why = fallbackNote(n)
	p.wanted = append(p.wanted, a.lacking(n, typ)...)
	p.claim = claim{n.source, n.target, typ, n.path, n.name, n.class == "dir", p.labels, p.steps}
	return p
}

// typeFor returns the type to give an object, and declares it if need be. It takes one of the policy's own only
// if it is of the right kind, and that opens nothing else to the domain. For the same reason, the objects of two
// domains never share a new type just because their names are alike.
func (a *adviser) typeFor(n need, wanted string, attributes ...string) (string, []newType) {
	attributes = a.declared(attributes...)
	for number := 1; ; number++ {
		name := wanted
		if number > 1 {
			name += "_" + strconv.Itoa(number)
		}
		if t, chosen := a.types[name]; chosen {
			if t.owner == n.source && slices.Equal(t.attributes, attributes) {
				return name, []newType{t}
			}
			continue
		}
		if !a.policy.HasType(name) && !a.book.Has(name) && len(a.declared(name)) == 0 {
			declaration := "type " + strings.Join(append([]string{name}, attributes...), ", ") + ";"
			return name, []newType{{name, attributes, declaration, n.source}}
		}
		if a.mayShare(n, name, attributes) {
			return name, nil
		}
	}
}

func (a *adviser) mayShare(n need, name string, attributes []string) bool {
	if !a.policy.HasType(name) || mayNeedLabel(name) {
		return false
	}
	has := a.rules.Attributes(name)
	lacks := func(attribute string) bool { return !slices.Contains(has, attribute) }
	sameKind := !slices.ContainsFunc(attributes, lacks)
	nothingNew := len(a.lacking(n, name)) == 0
	return sameKind && (nothingNew || strings.HasPrefix(name, n.source+"_") || !a.isInUse(name))
}

// alreadyLabelled is the proposal for an object to which the policy gives another type than the log shows.
func (a *adviser) alreadyLabelled(n need, typ, file string, steps ...string) proposal {
	return proposal{
		why:    file + " gives it the type " + typ + ", which it did not have when this was logged",
		wanted: a.lacking(n, typ),
		steps:  steps,
	}
}

// lacking returns the accesses that the domain would still be denied if the object had the type.
func (a *adviser) lacking(n need, typ string) []macro.Access {
	return slices.DeleteFunc(n.on(typ), a.allows)
}

func contextOf(typ string) string { return "u:object_r:" + typ + ":s0" }

// stem names a type after a file, so that gpio0 and gpio1 share one. In /sys it takes the folder too,
// since every device has files such as "name" and "enable".
func stem(n need) string {
	name := strings.TrimRight(path.Base("/"+n.name), "0123456789")
	if n.target == "sysfs" && n.class == "file" && n.path != "" {
		name = path.Base(path.Dir(n.path)) + "_" + name
	}
	if !strings.ContainsFunc(name, func(r rune) bool { return 'a' <= r|' ' && r|' ' <= 'z' }) {
		return n.source
	}
	return macro.Identifier(name)
}
