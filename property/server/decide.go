package server

import (
	"errors"
	"strconv"
	"strings"

	"github.com/seinit/seinit/property/internal/wire"
	"github.com/seinit/seinit/selinux/avc"
)

const (
	uidRoot   = 0
	uidSystem = 1000

	// initOnly starts the names through which init reports on the policy.
	initOnly = "selinux.policy."
)

// call is a request and who made it.
type call struct {
	wire.Request
	from origin
}

// detail names an object and the caller in an audit record.
func (c *call) detail(name string) string {
	b := append(make([]byte, 0, 128), "property="...)
	b = append(b, wire.Printable(name)...)
	b = strconv.AppendInt(append(b, " pid="...), int64(c.from.pid), 10)
	b = strconv.AppendUint(append(b, " uid="...), uint64(c.from.uid), 10)
	return string(strconv.AppendUint(append(b, " gid="...), uint64(c.from.gid), 10))
}

// decide checks a client's request in Android's order: name, permission, type, length.
// The caller holds s.deciding.
func (s *Server) decide(c *call) *wire.Refusal {
	if refusal := wire.CheckName(c.Name); refusal != nil {
		return refusal
	}
	if verb, ok := strings.CutPrefix(c.Name, "ctl."); ok && c.Command != wire.Unset {
		return s.permitControl(c, verb)
	}
	if refusal := s.permit(c, c.Name); refusal != nil {
		return refusal
	}
	// Staging a value must not be a way round the rule for the name that it will take.
	if name, ok := strings.CutPrefix(c.Name, wire.Staged); ok {
		if refusal := s.permit(c, name); refusal != nil {
			return refusal
		}
	}
	if strings.HasPrefix(c.Name, initOnly) {
		return wire.Refuse(wire.ReadOnly, "it is read-only: only init sets %s*", initOnly)
	}
	return s.validate(c.Name, c.Value)
}

// validate holds the checks that even init and its files must pass.
func (s *Server) validate(name, value string) *wire.Refusal {
	if refusal := wire.Check(name, value); refusal != nil || wire.IsControl(name) {
		return refusal
	}
	name, staged := strings.CutPrefix(name, wire.Staged)
	if staged && !strings.HasPrefix(name, "persist.") {
		return wire.Refuse(wire.InvalidName, "only a persist. name can follow %s", wire.Staged)
	}
	m := s.table.Load().Lookup(name)
	if err := m.Type.Check(value); err != nil {
		return wire.Refuse(wire.InvalidValue, "%v (%s)", err, m.TypePos)
	}
	return nil
}

// permitControl applies Android's rule: ctl.SERVICE grants start, stop and restart; ctl.VERB$SERVICE one verb.
func (s *Server) permitControl(c *call, verb string) *wire.Refusal {
	name := c.Name + "$" + c.Value
	if whole := "ctl." + c.Value; (verb == "start" || verb == "stop" || verb == "restart") && s.grants(c, whole) {
		name = whole
	}
	refusal := s.permit(c, name)
	if refusal == nil {
		refusal = wire.CheckValue(c.Name, c.Value)
	}
	if refusal != nil {
		return &wire.Refusal{Code: wire.ControlFailed, Reason: refusal.Reason}
	}
	return nil
}

func setRequest(c *call, context string) avc.Request {
	return avc.Request{Source: c.from.label, Target: context, Class: "property_service", Perm: "set"}
}

// grants reports whether the rules let the caller set a name. It logs nothing.
func (s *Server) grants(c *call, name string) bool {
	if s.cfg.Access == nil {
		return c.from.uid == uidRoot || c.from.uid == uidSystem || s.owners.Load().Grants(c.from.uid, name)
	}
	return s.cfg.Access.Permits(setRequest(c, s.table.Load().Lookup(name).Context))
}

func (s *Server) permit(c *call, name string) *wire.Refusal {
	if s.cfg.Access == nil {
		if s.grants(c, name) {
			return nil
		}
		return wire.Refuse(wire.PermissionDenied, "uid %d may not set %s: SELinux is off, "+
			"and %s grants it no such prefix", c.from.uid, wire.Printable(name), ownersFile)
	}
	m := s.table.Load().Lookup(name)
	request := setRequest(c, m.Context)
	request.Detail = c.detail(name)
	switch err := s.cfg.Access.Check(request); {
	case err == nil:
		return nil
	case errors.Is(err, avc.ErrDenied):
		return wire.Refuse(wire.PermissionDenied, "%s may not set %s (%s)", c.from.label, m.Context, m.Where())
	default:
		return wire.Refuse(wire.PermissionDenied, "%v (%s)", err, m.Where())
	}
}
