package policydb

import (
	"errors"
	"fmt"
	"os"

	"github.com/seinit/seinit/internal/sys/bounded"
)

// MaxSize is the largest policy that is read. Android's has under 1 MiB.
const MaxSize = 64 << 20

// The versions of the format, named for what each added.
const (
	versionOldest            = 26
	versionDefaults          = 27
	versionDefaultType       = 28
	versionConstraintNames   = 29
	versionXperms            = 30
	versionInfiniband        = 31
	versionSharedNames       = 33
	versionConditionalXperms = 34
	versionNeverAudit        = 35
	versionNewest            = 35
)

const (
	magic       = 0xf97cff8c
	moduleMagic = 0xf97cff8d

	configMLS          = 1
	configAllowUnknown = 4
)

var errTooLarge = fmt.Errorf("the policy is larger than the limit of %d MiB", MaxSize>>20)

// Load reads and parses the policy at path.
func Load(path string) (*Policy, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := bounded.ReadAll(f, MaxSize, path+": the policy")
	if err != nil {
		return nil, err
	}
	p, err := Parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return p, nil
}

// parser fills in a Policy, one section at a time.
type parser struct {
	reader
	*Policy
	commons table[[32]string]

	android6Rules []android6Rule
}

// Parse reads a binary policy, and keeps no reference to data. Whatever data holds, the time and
// memory that it takes are proportional to its size.
func Parse(data []byte) (*Policy, error) {
	p, err := parse(data, false)
	if err == nil {
		return p.Policy, nil
	}
	// Nothing in its header marks a policy of Android 6.
	if old, oldErr := parse(data, true); oldErr == nil {
		return old.Policy, nil
	}
	return nil, err
}

func parse(data []byte, android6 bool) (*parser, error) {
	switch {
	case len(data) == 0:
		return nil, errors.New("the policy is empty")
	case len(data) > MaxSize:
		return nil, errTooLarge
	}
	p := &parser{reader: reader{data: data}, Policy: &Policy{android6: android6}}
	for _, section := range []struct {
		name string
		read func()
	}{
		{"header", p.readHeader},
		{"common permissions", p.readCommons},
		{"classes", p.readClasses},
		{"roles", p.readRoles},
		{"types", p.readTypes},
		{"users", p.readUsers},
		{"booleans", p.readBooleans},
		{"sensitivities", p.readSensitivities},
		{"categories", p.readCategories},
		{"symbols", p.checkSymbols},
		{"rules", p.readRules},
		{"conditional rules", p.readConditions},
		{"role rules", p.readRoleRules},
		{"named transitions", p.readNameTransitions},
		{"object contexts", p.readObjectContexts},
		{"genfs contexts", p.readGenfs},
		{"range transitions", p.readRangeTransitions},
		{"attributes", p.readAttributes},
	} {
		p.section = section.name
		section.read()
		if p.err != nil {
			return nil, p.err
		}
	}
	p.indexRules()
	p.evaluateConditions()
	return p, nil
}

func (p *parser) readHeader() {
	switch m := p.u32(); {
	case p.err != nil:
	case m == moduleMagic || m == moduleMagic+2:
		p.err = errors.New("this is a policy module, not a policy that a kernel loads")
	case m != magic:
		p.err = errors.New("this is not a binary SELinux policy")
	}
	if target := p.text(p.u32()); p.err == nil && target != "SE Linux" {
		p.failf("it is made for %.32q, not for Linux", target)
	}
	p.version = p.u32()
	if p.err == nil && (p.version < versionOldest || p.version > versionNewest) {
		p.err = fmt.Errorf("the policy has version %d, and only %d to %d are supported",
			p.version, versionOldest, versionNewest)
	}
	if p.android6 && p.version != versionXperms {
		p.failf("Android 6 has version %d", versionXperms)
	}
	config := p.u32()
	p.mls, p.allowUnknown = config&configMLS != 0, config&configAllowUnknown != 0
	if tables, lists := p.u32(), p.u32(); tables != 8 || lists != uint32(1+len(p.objectKinds())) {
		p.failf("%d tables and %d lists do not fit version %d", tables, lists, p.version)
	}
	p.bitmap() // capabilities change which checks the kernel makes, not their answers
	p.permissive = p.bitmap()
	if p.version >= versionNeverAudit {
		p.neverAudit = p.bitmap()
	}
}

func (p *parser) typeID() id  { return p.toID(p.u32(), p.types.names, "type") }
func (p *parser) roleID() id  { return p.toID(p.u32(), p.roles.names, "role") }
func (p *parser) classID() id { return p.toID(p.u32(), p.classes.names, "class") }

func (p *parser) readRoleRules() {
	p.roleTransitions, p.roleAllows = map[transitionKey]id{}, map[[2]id]bool{}
	for range p.list(16) {
		from, target, to, class := p.roleID(), p.typeID(), p.roleID(), p.classID()
		p.roleTransitions[transitionKey{from, target, class}] = to
	}
	for range p.list(8) {
		p.roleAllows[[2]id{p.roleID(), p.roleID()}] = true
	}
}

func (p *parser) readNameTransitions() {
	for range p.list(21) {
		t := nameTransition{name: p.text(p.u32())}
		if p.version < versionSharedNames {
			t.sources = bitmap(nil).with(p.typeID())
			t.target, t.class, t.result = p.typeID(), p.classID(), p.typeID()
			p.nameTransitions = append(p.nameTransitions, t)
			continue
		}
		t.target, t.class = p.typeID(), p.classID()
		for range p.list(16) {
			t.sources, t.result = p.bitmap(), p.typeID()
			p.within(t.sources, p.types.names, "type")
			p.nameTransitions = append(p.nameTransitions, t)
		}
	}
}

// objectKind is the shape of one list of labelled objects. A name's length is one of the fixed fields.
type objectKind struct {
	before, after uint32 // bytes around the name's length
	named         bool
	contexts      int
}

// objectKinds describes the lists that follow that of the initial SIDs.
func (p *parser) objectKinds() []objectKind {
	kinds := []objectKind{
		{named: true, contexts: 2},            // filesystems
		{before: 12, contexts: 1},             // ports
		{named: true, contexts: 2},            // interfaces
		{before: 8, contexts: 1},              // IPv4 nodes
		{before: 4, named: true, contexts: 1}, // fs_use
		{before: 32, contexts: 1},             // IPv6 nodes
		{before: 16, contexts: 1},             // InfiniBand keys
		{named: true, after: 4, contexts: 1},  // InfiniBand ports
	}
	if p.version < versionInfiniband {
		return kinds[:6]
	}
	return kinds
}

// contextSize is the least that a context takes.
const contextSize = 32

func (p *parser) readObjectContexts() {
	p.initial = map[uint32]context{}
	for range p.list(contextSize) {
		sid := p.u32()
		p.initial[sid] = p.readContext()
	}
	for _, kind := range p.objectKinds() {
		for range p.list(contextSize) {
			p.take(kind.before)
			if kind.named {
				length := p.u32()
				p.take(kind.after)
				p.take(length)
			}
			for range kind.contexts {
				p.readContext()
			}
		}
	}
}

func (p *parser) readGenfs() {
	for range p.list(8) {
		filesystem := p.text(p.u32())
		for range p.list(contextSize) {
			p.genfs = append(p.genfs, genfsEntry{filesystem, p.text(p.u32()), p.u32(), p.readContext()})
		}
	}
}

func (p *parser) readContext() context {
	c := context{p.toID(p.u32(), p.users.names, "user"), p.roleID(), p.typeID(), p.levelRange()}
	if p.err == nil {
		if err := p.validate(c); err != nil {
			p.failf("%v", err)
		}
	}
	return c
}

func (p *parser) readRangeTransitions() {
	p.rangeTransitions = map[transitionKey]levelRange{}
	for range p.list(32) {
		key, span := transitionKey{p.typeID(), p.typeID(), p.classID()}, p.levelRange()
		if err := p.validateRange(span); err != nil {
			p.failf("%v", err)
		}
		p.rangeTransitions[key] = span
	}
}

func (p *parser) readAttributes() {
	for t := range p.times(len(p.types.items)) {
		attributes := p.bitmap()
		p.within(attributes, p.types.names, "attribute")
		p.types.items[t].attributes = attributes.with(id(t))
	}
}
