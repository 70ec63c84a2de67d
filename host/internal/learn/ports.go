package learn

import (
	"fmt"
	"slices"
	"strings"
)

// newBinds returns the binds to the ports that have just been given types.
func (l *labeller) newBinds() []event {
	return slices.DeleteFunc(slices.Clone(l.events), func(e event) bool {
		return e.Perm != "name_bind" || !slices.Contains(l.types, e.Target)
	})
}

// auditing returns the policy under which a proof logs the binds, although they are allowed.
func auditing(binds []event) string {
	var b strings.Builder
	for _, e := range binds {
		fmt.Fprintf(&b, "auditallow %s %s:%s name_bind;\n", e.Source, e.Target, e.Class)
	}
	return b.String()
}

// randomBinds finds the domains that choose their ports anew at each boot, so that a proof holds only by chance.
// It returns what they will ask for sooner or later: a port with no type.
// A proof that failed may have ended before a bind, so there only a bind to another port tells.
func (s *system) randomBinds(observed, proof []event, proved bool) []event {
	var random []event
	for _, old := range observed {
		binds := func(e event) bool { return e.Source == old.Source && e.Class == old.Class && e.Perm == old.Perm }
		again := slices.ContainsFunc(proof, func(e event) bool { return binds(e) && e.port == old.port })
		another := slices.ContainsFunc(proof, func(e event) bool { return binds(e) && e.Target == "port" })
		e := old.retyped("port")
		e.port, e.example = "", old.example+", but not in the next boot"
		if !again && (proved || another) && s.denies(e) {
			random = append(random, e)
		}
	}
	return random
}
