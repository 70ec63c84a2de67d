package server

import (
	"fmt"
	"slices"
	"strings"

	"github.com/seinit/seinit/property/internal/wire"
	"github.com/seinit/seinit/selinux/avc"
)

// origin is where a value came from: a named source, or else the peer of a connection.
type origin struct {
	name     string
	pid      int32
	uid, gid uint32
	label    string
	saved    bool // the value is in the store
}

var fromInit = origin{name: "init"}

func (o origin) isProcess() bool { return o.name == "" }

// source names the origin without telling one client about another.
func (o origin) source() string {
	if o.isProcess() {
		return "a process"
	}
	return o.name
}

func (o origin) String() string {
	if !o.isProcess() {
		return o.name
	}
	return strings.TrimSpace(fmt.Sprintf("pid %d uid %d gid %d %s", o.pid, o.uid, o.gid, o.label))
}

// explain answers getprop --why, for a caller that may read the property. It gives no value.
func (s *Server) explain(c *call) (string, *wire.Refusal) {
	if refusal := wire.CheckName(c.Name); refusal != nil {
		return "", refusal
	}
	m, atBoot := s.table.Load().Lookup(c.Name), s.cfg.Contexts.Lookup(c.Name)
	if s.cfg.Access != nil && !s.cfg.SingleArea {
		read := avc.Request{
			Source: c.from.label, Target: atBoot.Context, Class: "file", Perm: "read", Detail: c.detail(c.Name),
		}
		if s.cfg.Access.Check(read) != nil {
			return "", wire.Refuse(wire.PermissionDenied, "%s may not read %s (%s)",
				c.from.label, atBoot.Context, atBoot.Where())
		}
	}

	var b strings.Builder
	fmt.Fprintf(&b, "context: %s (%s)\n", m.Context, m.Where())
	if atBoot.Context != m.Context && !s.cfg.SingleArea {
		fmt.Fprintf(&b, "area: %s, until the next boot\n", atBoot.Context)
	}
	if m.TypePos.Line == 0 {
		fmt.Fprintf(&b, "type: %s\n", m.Type)
	} else {
		fmt.Fprintf(&b, "type: %s (%s)\n", m.Type, m.TypePos)
	}
	e, ok := s.memory.describe(c.Name)
	switch {
	case !ok:
		b.WriteString("set by: nothing\n")
	case e.origin.saved && e.origin != fromStore:
		fmt.Fprintf(&b, "set by: %s, and saved\n", e.origin)
	default:
		fmt.Fprintf(&b, "set by: %s\n", e.origin)
	}
	for _, loser := range slices.DeleteFunc(slices.Clone(e.lost), func(o origin) bool { return o == e.origin }) {
		fmt.Fprintf(&b, "lost: %s\n", loser)
	}
	return b.String(), nil
}
