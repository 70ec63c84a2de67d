package policydb

import (
	"encoding/binary"
	"iter"
)

// ruleKind is the statement that a rule came from.
type ruleKind uint16

const (
	ruleAllow           ruleKind = 0x001
	ruleAuditAllow      ruleKind = 0x002
	ruleDontAudit       ruleKind = 0x004 // its data is what stays audited
	ruleTransition      ruleKind = 0x010
	ruleMember          ruleKind = 0x020
	ruleChange          ruleKind = 0x040
	ruleAllowXperm      ruleKind = 0x100
	ruleAuditAllowXperm ruleKind = 0x200
	ruleDontAuditXperm  ruleKind = 0x400

	// ruleEnabled repeats what the booleans say.
	ruleEnabled ruleKind = 0x8000
)

func (k ruleKind) isXperm() bool {
	return k == ruleAllowXperm || k == ruleAuditAllowXperm || k == ruleDontAuditXperm
}

type rule struct {
	source, target, class id
	kind                  ruleKind
	data                  uint32 // permissions, a type, or a place in Policy.xperms
	branch                branch
}

// branch is one side of a condition, or 0 for a rule that always counts.
type branch uint32

func branchOf(condition int, side bool) branch {
	if side {
		return branch(2*condition + 2)
	}
	return branch(2*condition + 3)
}

func (b branch) condition() int { return int(b/2 - 1) }
func (b branch) side() bool     { return b%2 == 0 }

func (p *Policy) enabled(r rule) bool {
	return r.branch == 0 || p.holds[r.branch.condition()] == r.branch.side()
}

const ruleSize = 12

func (p *parser) readRules() {
	n := p.count(ruleSize)
	if n == 0 {
		p.failf("there are none")
	}
	p.rules = make([]rule, 0, n)
	p.readRuleList(n, 0)
}

func (p *parser) readRuleList(n int, b branch) {
	for range p.times(n) {
		key := binary.LittleEndian.Uint64(p.take(8))
		r := rule{
			source: p.toID(uint32(uint16(key)), p.types.names, "type"),
			target: p.toID(uint32(uint16(key>>16)), p.types.names, "type"),
			class:  p.toID(uint32(uint16(key>>32)), p.classes.names, "class"),
			kind:   ruleKind(key>>48) &^ ruleEnabled,
			branch: b,
		}
		switch {
		case r.kind == ruleAllow, r.kind == ruleAuditAllow, r.kind == ruleDontAudit:
			r.data = p.u32()
		case r.kind == ruleTransition, r.kind == ruleMember, r.kind == ruleChange:
			r.data = uint32(p.typeID())
		case p.android6:
			kind, set := p.readAndroid6Xperms(r.kind)
			r.kind, r.data = kind, uint32(len(p.xperms))
			p.xperms = append(p.xperms, set)
		case r.kind.isXperm():
			r.data = uint32(len(p.xperms))
			p.xperms = append(p.xperms, p.readXperms(b))
		default:
			p.failf("a rule is of the unknown kind %#x", r.kind)
		}
		p.rules = append(p.rules, r)
	}
}

// indexRules sorts the rules by source. A counting sort costs far less than a hash table would,
// and most programs that parse a policy ask it only a few questions.
func (p *Policy) indexRules() {
	// next[s+2] first counts the rules of source s. Summed up, next[s+1] is where they start.
	// Placing them moves next[s+1] to where they end, which is where those of s+1 start.
	next := make([]uint32, len(p.types.items)+2)
	for _, r := range p.rules {
		next[int(r.source)+2]++
	}
	for i := 2; i < len(next); i++ {
		next[i] += next[i-1]
	}
	sorted := make([]rule, len(p.rules))
	for _, r := range p.rules {
		sorted[next[int(r.source)+1]] = r
		next[int(r.source)+1]++
	}
	p.rules, p.firstRule = sorted, next
}

func (p *Policy) rulesFrom(source id) []rule {
	return p.rules[p.firstRule[source]:p.firstRule[int(source)+1]]
}

// matching yields the rules, enabled or not, that name the two types or their attributes.
func (p *Policy) matching(source, target, class id) iter.Seq[rule] {
	return func(yield func(rule) bool) {
		targets := p.types.items[target].attributes
		for s := range p.types.items[source].attributes.all() {
			for _, r := range p.rulesFrom(s) {
				if r.class == class && targets.has(r.target) && !yield(r) {
					return
				}
			}
		}
	}
}
