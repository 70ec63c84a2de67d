package learn

import (
	"cmp"
	"fmt"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/host/internal/denial"
	"github.com/seinit/seinit/host/internal/macro"
)

// labeller gives types of their own to the objects with a fallback type that the domains used.
type labeller struct {
	*system
	*draft
	consent consent
	domains map[string]*confined

	events   []event             // with the new types, as far as they have been given
	holdings map[string]*holding // by type
	named    map[[2]string]bool  // the folders' types and the names that have a type_transition
}

// label is the first half of learning. The rules are then worked out against the policy that it leads to.
func (s *system) label(events []event, files map[string]listedFile, c consent) *labeller {
	l := &labeller{
		system: s, draft: newDraft(s.policy), consent: c, domains: s.learntDomains(),
		events: slices.Clone(events), holdings: map[string]*holding{}, named: map[[2]string]bool{},
	}
	l.labelFolders(files)
	l.labelSecrets()
	l.labelPorts()
	l.labelTerminals()
	l.labelProperties()
	l.labelKernelFiles()
	return l
}

// needsLabel reports whether an event's object is due a type of its own, for which its path must be known.
func needsLabel(e event) bool {
	onlyReadsKernel := isOneOf(e.Target, "proc sysfs") && useOf(e.Access) != writes
	return isFileClass(e.Class) && (denial.IsFallback(unshared(e.Target)) || e.Target == "devpts") && !onlyReadsKernel
}

// retype changes the type of the events that match.
func (l *labeller) retype(typ string, match func(event) bool) {
	for i, e := range l.events {
		if match(e) {
			l.events[i] = e.retyped(typ)
		}
	}
}

// The kernel picks a port from this range for a program that leaves it the choice, and checks no bind to one.
const firstEphemeral, lastEphemeral = 32768, 60999

// maxPorts is how many ports a domain may bind before they are taken to be random, and get no type.
const maxPorts = 32

// portRange is a port, or all the ephemeral ones.
type portRange struct{ protocol, numbers string }

func (p portRange) String() string { return p.protocol + " " + p.numbers }

func portOf(e event) (portRange, bool) {
	number, err := strconv.Atoi(e.port)
	if err != nil || e.Target != "port" || !isOneOf(e.Perm, "name_bind name_connect") {
		return portRange{}, false
	}
	p := portRange{strings.TrimSuffix(e.Class, "_socket"), e.port}
	if number >= firstEphemeral && number <= lastEphemeral {
		p.numbers = fmt.Sprint(firstEphemeral, "-", lastEphemeral)
	}
	return p, isOneOf(p.protocol, "tcp udp sctp dccp")
}

// labelPorts gives one type to the ports that a domain listens on, and one to each other port that is connected to.
func (l *labeller) labelPorts() {
	label := func(domain, typ string, ports ...portRange) {
		var names []string
		for _, p := range ports {
			names = append(names, p.String())
			l.addContext("port_contexts", "portcon %s %s", p, objectContext(typ))
		}
		l.add(domain, "# "+strings.Join(names, ", "), l.declaration(typ, "port_type"))
		l.retype(typ, func(e event) bool {
			p, ok := portOf(e)
			return ok && slices.Contains(ports, p)
		})
	}
	for _, name := range l.learning {
		if ports := l.ports(name, "name_bind"); len(ports) > 0 && len(ports) <= maxPorts {
			label(name, l.newType("_port", name, name+"_"+ports[0].numbers), ports...)
		}
	}
	for _, name := range l.learning {
		for _, p := range l.ports(name, "name_connect") {
			label(name, l.newType("_port", p.String()), p)
		}
	}
}

// ports lists those without a type on which a domain was denied a permission.
func (l *labeller) ports(domain, perm string) []portRange {
	found := map[portRange]bool{}
	for _, e := range l.events {
		if p, ok := portOf(e); ok && e.Source == domain && e.Perm == perm && l.denies(e) {
			found[p] = true
		}
	}
	return slices.SortedFunc(maps.Keys(found), func(a, b portRange) int {
		return cmp.Or(cmp.Compare(a.protocol, b.protocol), len(a.numbers)-len(b.numbers),
			cmp.Compare(a.numbers, b.numbers))
	})
}

// labelTerminals gives a type to the terminals that a domain makes, so that it cannot use those of others.
func (l *labeller) labelTerminals() {
	for _, name := range l.learning {
		isOwn := func(e event) bool { return e.Source == name && e.Target == "devpts" && e.Class == "chr_file" }
		opensMaster := func(e event) bool { return e.Source == name && e.Target == "ptmx_device" && e.Perm == "open" }
		if !slices.ContainsFunc(l.events, isOwn) || !slices.ContainsFunc(l.events, opensMaster) {
			continue
		}
		typ := l.newType("_devpts", name)
		l.add(name, "# The terminals that it makes", l.declaration(typ, "fs_type"),
			fmt.Sprintf("allow %s devpts:filesystem associate;", typ),
			fmt.Sprintf("type_transition %s devpts:chr_file %s;", name, typ))
		l.retype(typ, isOwn)
	}
}

// labelProperties takes the properties that a domain sets out of the types that hold many.
func (l *labeller) labelProperties() {
	for _, name := range l.learning {
		types := map[bool]string{} // for commands to init, and for values
		for i := range l.events {
			e := l.events[i]
			isBroad := denial.IsFallback(e.Target) || e.Target == "system_prop"
			if e.Source != name || e.Class != "property_service" || !isBroad || !l.denies(e) {
				continue
			}
			isCommand := strings.HasPrefix(e.property, "ctl.")
			if types[isCommand] == "" {
				types[isCommand] = l.propertyType(name, e.Target)
			}
			typ := types[isCommand]
			l.addContext("property_contexts", "%s %s exact", e.property, objectContext(typ))
			l.retype(typ, func(other event) bool { return other.property == e.property })
		}
	}
}

// propertyType declares a type that can be read by all who could read the old one.
func (l *labeller) propertyType(domain, old string) string {
	stem, attributes := domain, []string{"property_type"}
	if strings.HasPrefix(old, "ctl_") {
		stem = "ctl_" + domain
	}
	if l.system.policy.HasAttribute(old, "public_prop") {
		attributes = append(attributes, "public_prop")
	}
	typ := l.newType("_prop", stem)
	l.add(domain, l.declaration(typ, attributes...))
	return typ
}

// labelKernelFiles gives types to the devices that are used, and to the files in /proc and /sys that are written.
func (l *labeller) labelKernelFiles() {
	for i := range l.events {
		e := l.events[i]
		name := path.Base(e.path)
		var typ, declaration string
		switch {
		case e.path == "" || !l.denies(e):
			continue
		case e.Target == "device" && e.Class == "chr_file" && useOf(e.Access) != reaches:
			typ = l.newType("_device", name)
			declaration = l.declaration(typ, "dev_type")
			l.files = append(l.files, fileLabel{path: e.path, typ: typ})
		case isOneOf(e.Target, "proc sysfs") && e.Class == "file" && isOneOf(e.Perm, "write append") && isPlain(e.path):
			typ = l.newType("", e.Target+"_"+name)
			declaration = l.declaration(typ, "fs_type", e.Target+"_type")
			_, inside, _ := strings.Cut(e.path[1:], "/")
			l.addContext("genfs_contexts", "genfscon %s /%s %s", e.Target, inside, objectContext(typ))
		default:
			continue
		}
		l.add(e.Source, "# "+denial.Readable(e.path), declaration)
		l.retype(typ, func(other event) bool { return other.path == e.path })
	}
}

// isPlain reports whether genfscon can name a path in /proc or /sys.
func isPlain(name string) bool {
	inKernel := isWithin(name, "/proc") || isWithin(name, "/sys")
	return inKernel && macro.Pattern(name) == strings.ReplaceAll(name, ".", `\.`)
}
