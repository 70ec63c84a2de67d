package why

import (
	"regexp"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/denial"
	"github.com/seinit/seinit/host/internal/macro"
	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/policydb"
)

// This file holds the fixes that make a domain, or give one a role.

// forProgram lists the fixes for a program that starts a domain, or that init would run in its own.
func (a *adviser) forProgram(n need) []proposal {
	plain := proposal{wanted: n.on(n.target)}
	runsOthers := slices.Contains([]string{"sh", "busybox", "toybox", "toybox_vendor", "toolbox"}, n.name)
	switch isImage := slices.Contains([]string{"system_file", "vendor_file", "rootfs"}, n.target); {
	case n.asks("entrypoint") && (!isImage || runsOthers):
		plain.wanted = append(plain.wanted, accesses(n.source, n.target, "file", "read", "execute")...)
		return []proposal{plain}
	case !isImage || runsOthers:
		return []proposal{plain, {
			why:   "the program would run with init's rights",
			steps: []string{"another domain: give the service one with seclabel, or run it from a script that has one"},
		}}
	}
	at := places[n.target]
	if typ, _ := a.labelOf(n, at); typ != "" && typ != n.target {
		p := a.alreadyLabelled(n, typ, layout.FileContexts, "restorecon "+denial.Readable(n.path))
		p.wanted = nil // the new label decides the domain
		return []proposal{p}
	}
	name, why := n.source, "a domain's program needs a label of its own"
	var domain []newType
	if !n.asks("entrypoint") {
		attributes := []string{"domain"}
		if n.target != "vendor_file" {
			attributes = append(attributes, "coredomain")
		}
		name, domain = a.typeFor(n, macro.Identifier(n.name), attributes...)
		why = "the program has no label of its own, so it would run with init's rights"
	}
	program := need{source: name}
	typ, types := a.typeFor(program, name+"_exec", strings.Fields("exec_type "+at.attributes)...)
	p := a.entryFor(n, at, typ)
	p.why, p.types = why, append(domain, types...)
	if call, ok := a.book.Call("init_daemon_domain", name); ok && typ == name+"_exec" {
		p.calls = []macro.Statement{call}
		return []proposal{p}
	}
	p.calls = []macro.Statement{{Text: "type_transition init " + typ + ":process " + name + ";"}}
	p.wanted = slices.Concat(
		accesses("init", typ, "file", "getattr", "open", "read", "execute"),
		accesses("init", name, "process", "transition"),
		accesses(name, typ, "file", "entrypoint", "getattr", "open", "read", "execute"))
	return []proposal{p}
}

var halRole = regexp.MustCompile(`-(hal_\w+)_(client|server)\b`)

// forHAL is for a service that a neverallow keeps for the clients and servers of a HAL. It makes the domain one.
func (a *adviser) forHAL(n need) []proposal {
	role := "client"
	if n.asks("add") {
		role = "server"
	}
	if !strings.HasSuffix(n.class, "service_manager") || role == "server" && !a.isVendor(n.source) {
		return nil
	}
	var proposals []proposal
	access := te.Access(n.on(n.target)[0])
	for _, rule := range a.rules.Forbidding(access) {
		for _, m := range halRole.FindAllStringSubmatch(rule.String(), -1) {
			call, ok := a.book.Call("hal_"+role+"_domain", n.source, m[1])
			rules := a.rules.With(n.source, call.Attributes...)
			ends := rules.Granting(policydb.Allow, access) != nil && len(rules.Forbidding(access)) == 0
			if ok && m[2] == role && ends {
				why := "only a " + role + " of " + m[1] + " may use this service"
				proposals = append(proposals, proposal{why: why, calls: []macro.Statement{call}})
			}
		}
	}
	return proposals
}
