package why

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/denial"
	"github.com/seinit/seinit/host/internal/macro"
	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/policydb"
)

// forFile lists the fixes for a file that has a fallback type.
func (a *adviser) forFile(n need) []proposal {
	at, plain := places[n.target], proposal{wanted: n.on(n.target)}
	if strings.HasPrefix(n.path, "/memfd:") {
		n.path = ""
	}
	if typ, file := a.labelOf(n, at); typ != "" && typ != n.target {
		step := "restorecon -R " + denial.Readable(n.path)
		if file != layout.FileContexts {
			step = "boot with this policy"
		}
		p := a.alreadyLabelled(n, typ, file, step)
		if mayNeedLabel(typ) {
			p.wanted = nil // the next denial will show what that label needs
		}
		return []proposal{p}
	}
	if p, ok := a.deviceClass(n, at); ok {
		return []proposal{p}
	}
	if n.target == "unlabeled" {
		return []proposal{{why: "the file has no label, or one that the policy lacks", steps: []string{
			"restorecon -R " + denial.Readable(cmp.Or(n.path, "PATH")),
			"and see that file_contexts covers it, or that its mount has a context",
		}}}
	}
	if proposals, ok := a.claimed(n); ok {
		return proposals
	}
	isCreated := n.entry != "" || n.asks("add_name", "remove_name") || a.created[[3]string{n.source, n.target, n.name}]
	inOwnFolder := func(c claim) bool { return c.folder && c.source == n.source && c.old == n.target }
	switch i := slices.IndexFunc(a.claims, inOwnFolder); {
	case n.target == "rootfs", n.target == "system_file" && !n.isProgram():
		return []proposal{plain} // another label would take the file from all the others that read it
	case !denial.IsFallback(n.target) && at.private == "", n.source == "init" && at.root == "/data":
		return slices.Concat([]proposal{plain}, a.sharedLibrary(n, at), a.ownLabel(n, at))
	case at.filesystem != "" && (isCreated || n.class == "dir" && n.changes()):
		return []proposal{{steps: []string{"nothing can be created in " + at.root +
			": the program opens a file there that does not exist, or opens it with O_CREAT", silence(&n.finding)}}}
	case isCreated && i >= 0 && n.path == "":
		return []proposal{a.join(n, a.claims[i])}
	case isCreated || at.root == "" && n.changes():
		return a.transitions(n, at)
	case n.class == "dir" && n.asks("write") && (at.private != "" || a.isShared(n, at)):
		return a.transitions(n, at)
	case n.class == "dir" && n.asks("write"):
		return append(a.ownLabel(n, at), a.transitions(n, at)...)
	case at.root == "" || n.class == "dir" && a.isShared(n, at):
		return []proposal{plain}
	case n.class == "dir" && !n.changes() && !n.asks("read", "open"), n.class == "lnk_file" && !n.changes():
		// To pass through a folder or a link opens nothing.
		return append([]proposal{plain}, a.ownLabel(n, at)...)
	case n.changes():
		return a.ownLabel(n, at)
	}
	return append(a.ownLabel(n, at), plain)
}

// ownLabel gives the file a type of its own. Where the log has no path, it says how to find that.
func (a *adviser) ownLabel(n need, at place) []proposal {
	reach := te.Access{Source: n.source, Target: n.target, Class: "dir", Perm: "search"}
	if at.root == "" || len(a.rules.Forbidding(reach)) > 0 {
		return nil // the file has no path, or the domain could not reach it under any label
	}
	name, attributes := stem(n), strings.Fields(at.attributes)
	switch {
	case n.class == "sock_file":
		at.typeName = "%s_socket"
		if strings.HasPrefix(at.root, "/dev") {
			attributes = []string{"file_type"}
		}
		if a.policy.HasAttribute(n.source, "coredomain") {
			attributes = append(attributes, "coredomain_socket")
		}
	case !denial.IsFallback(n.target) && n.isProgram():
		at.typeName, attributes = "%s_exec", append([]string{"exec_type"}, attributes...)
	case strings.HasPrefix(n.path, "/dev/dma_heap/"):
		attributes = append(attributes, "dmabuf_heap_device_type")
	case slices.Contains(attributes, "file_type") && n.changes():
		name = n.source
	}
	if n.cause.cause == policydb.CauseConstraint {
		attributes = append(attributes, "mlstrustedobject")
	}
	typ, types := a.typeFor(n, fmt.Sprintf(at.typeName, name), attributes...)
	p := a.entryFor(n, at, typ)
	p.types = types
	rules := a.with(n, p)
	p.wanted = slices.DeleteFunc(a.alsoNeeded(n, typ), func(access macro.Access) bool {
		return rules.Granting(policydb.Allow, te.Access(access)) != nil
	})
	return []proposal{a.relabel(n, p, typ)}
}

// alsoNeeded lists what a domain needs on a file's new type besides what it was denied.
func (a *adviser) alsoNeeded(n need, typ string) []macro.Access {
	on := func(class string, perms ...string) []macro.Access { return accesses(n.source, typ, class, perms...) }
	switch {
	case n.class == "dir" && n.asks("write"):
		return slices.Concat(on("dir", "create"), on("file", "create"))
	case n.class == "dir" && n.asks("read"):
		return on("file", "read")
	case n.class == "dir":
		return on("dir", "search")
	case n.class == "sock_file" || n.class == "lnk_file":
		return nil
	case n.asks("ioctl"), a.allows(accesses(n.source, n.target, n.class, "read")[0]):
		return on(n.class, "open", "read") // it could do that under the old label
	case n.asks("read", "write", "append"):
		return on(n.class, "open")
	}
	return nil
}

// entryFor returns the line that gives the file a type, or the step that writes that line.
func (a *adviser) entryFor(n need, at place, typ string) proposal {
	beneath := ""
	if n.class == "dir" {
		beneath = "(/.*)?"
	}
	inner, context := at.within(n), contextOf(typ)
	label := func(file, line string) []Label { return []Label{{file, line + " " + context}} }
	switch {
	case at.filesystem != "" && plainPath.MatchString(inner):
		return proposal{labels: label("genfs_contexts", "genfscon "+at.filesystem+" "+inner)}
	case at.filesystem != "":
		line := "genfscon " + at.filesystem + " PATH " + context
		return a.withoutPath(n, at, "genfs_contexts, with the path less "+at.root, line)
	case n.path != "":
		return proposal{labels: label(layout.FileContexts, macro.Pattern(n.path)+beneath)}
	case n.name != "" && n.name != "/" && !a.isMentioned(n.name, at):
		return proposal{
			labels: label(layout.FileContexts, path.Join(at.root, "(.*/)?")+macro.Pattern(n.name)+beneath),
			steps: []string{"the log has only the last name, so this labels all that has it under " + at.root +
				"; put in the whole path, from: " + findCommand(n, at)},
		}
	}
	return a.withoutPath(n, at, layout.FileContexts, "PATH"+beneath+" "+context)
}

func findCommand(n need, at place) string {
	return "find " + at.root + " -name '" + notInPath.ReplaceAllString(n.name, "*") + "'"
}

func (a *adviser) withoutPath(n need, at place, file, line string) proposal {
	find := "the log has no path that a label can use"
	if n.name != "" && n.name != "/" {
		find += "; look for it with: " + findCommand(n, at)
	}
	p := proposal{steps: []string{find, "then add this to " + file + ": " + line}}
	if !n.changes() && a.permits(n, proposal{wanted: n.on(n.target)}) {
		p.steps = append(p.steps, "or open all that has the fallback label: "+
			macro.Allow(n.source, n.target, n.class, slices.Sorted(slices.Values(n.perms))))
	}
	return p
}

// sharedLibrary is for a vendor's library that the platform loads, for which Android keeps a type.
func (a *adviser) sharedLibrary(n need, at place) []proposal {
	const typ = "same_process_hal_file"
	if n.target != "vendor_file" || !strings.HasSuffix(n.name, ".so") || !a.policy.HasType(typ) {
		return nil
	}
	return []proposal{a.relabel(n, a.entryFor(n, at, typ), typ)}
}

// deviceClass labels a device's folder in /sys with the type that Android keeps for its class,
// if that is all that the domain needs.
func (a *adviser) deviceClass(n need, at place) (proposal, bool) {
	m := classFolder.FindStringSubmatch(n.path)
	if m == nil || n.target != "sysfs" {
		return proposal{}, false
	}
	folder, typ := m[0], classTypes[m[2]]
	if m[2] == "wakeup" {
		folder = m[1] // the number of a source differs from boot to boot
	}
	if len(a.lacking(n, typ)) > 0 {
		return proposal{}, false
	}
	n.path, n.name, n.class, n.perms = folder, path.Base(folder), "dir", nil
	return a.relabel(n, a.entryFor(n, at, typ), typ), true
}

// transitions give a type of its own to what a domain creates in a folder that others use too.
func (a *adviser) transitions(n need, at place) []proposal {
	if n.class != "dir" && strings.HasPrefix(at.root, "/dev") && n.class != "file" && n.class != "sock_file" {
		return a.ownLabel(n, at)
	}
	if at.root == "" && !a.book.Has(at.private) {
		at.typeName = "%s_tmpfs"
	}
	typ, types := a.typeFor(n, fmt.Sprintf(at.typeName, n.source), strings.Fields(at.attributes)...)
	onFolder := n.class == "dir" && n.asks("write", "add_name", "remove_name") && !n.asks("create")
	wanted, classes := n.on(typ), []string{n.class}
	if onFolder {
		wanted, classes = n.on(n.target), []string{"dir", "file"}
		if n.target == "socket_device" {
			classes = []string{"sock_file"}
		}
	}
	creation := te.Access{Source: n.source, Target: n.target, Class: "file"}
	if a.facts.rules.Granting(policydb.TypeTransition, creation) != nil {
		// What the domain creates there has a type already, so any other file is not its own.
		if onFolder {
			return []proposal{{wanted: wanted}}
		}
		return a.ownLabel(n, at)
	}
	var proposals []proposal
	offer := func(call macro.Statement, types []newType, wanted []macro.Access) {
		granted := func(access macro.Access) bool { return slices.Contains(call.Grants, access) }
		proposals = append(proposals, proposal{
			why:   fallbackNote(n) + "; what " + n.source + " creates there gets a type of its own",
			types: types, calls: []macro.Statement{call}, wanted: slices.DeleteFunc(slices.Clone(wanted), granted),
		})
	}
	// The macro declares the type, so it serves only while nothing else has.
	call, ok := a.book.Call(at.private, n.source)
	earlier, isChosen := a.types[typ]
	namesIt := slices.ContainsFunc(call.Grants, func(g macro.Access) bool { return g.Target == typ })
	if ok && namesIt && types != nil && (!isChosen || earlier.declaration == call.Text) {
		offer(call, []newType{{typ, types[0].attributes, call.Text, n.source}}, wanted)
	}
	if call, ok := a.book.Call("file_type_auto_trans", n.source, n.target, typ); ok && at.root != "" {
		offer(call, types, wanted)
	}
	for _, class := range classes {
		wanted = append(wanted, accesses(n.source, typ, class, "create")...)
	}
	if at.root != "" {
		wanted = append(wanted, accesses(n.source, n.target, "dir", "write", "add_name")...)
	}
	rule := fmt.Sprintf("type_transition %s %s:%s %s;", n.source, n.target, macro.Set(classes), typ)
	offer(macro.Statement{Text: rule}, types, wanted)
	return proposals
}
