// Package domain holds the rule that no service runs in init's domain, for init and the checker alike.
package domain

import (
	"cmp"
	"fmt"
	"strings"
)

// Init is the context that init runs in.
const Init = "u:r:init:s0"

// Type returns the type in a context. Text that is no context is returned whole.
func Type(context string) string {
	if fields := strings.SplitN(context, ":", 4); len(fields) > 2 {
		return fields[2]
	}
	return context
}

// CheckSeclabel refuses a seclabel option that names init's domain.
func CheckSeclabel(seclabel string) error {
	if Type(seclabel) != Type(Init) {
		return nil
	}
	return fmt.Errorf("with seclabel %s it would stay in init's domain. Give it a domain of its own", seclabel)
}

// Transition is what the policy makes of a service that has no seclabel.
type Transition struct {
	Service string // empty for an exec command
	Program string
	Label   string // of the program
	Domain  string // that the program would run in
}

// Check refuses a transition that does not leave init's domain.
func (t Transition) Check() error {
	if Type(t.Domain) != Type(Init) {
		return nil
	}
	return fmt.Errorf("%s is labelled %s, so it would stay in init's domain. "+
		"Label it in file_contexts and add init_daemon_domain(%s), or give it a seclabel",
		t.Program, Type(t.Label), cmp.Or(t.Service, "DOMAIN"))
}
