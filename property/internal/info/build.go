package info

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"
	"strings"
)

// Rule gives a context, and perhaps a type, to one name or to all that start with it.
// The rule for the empty prefix replaces the defaults.
type Rule struct {
	Name          string
	Exact         bool
	Context, Type string
}

type node struct {
	own              leaf
	children         map[string]*node
	prefixes, exacts []leaf
}

// leaf is the last segment of a rule's name, and the index of the rule or -1.
type leaf struct {
	name string
	rule int
}

type builder struct {
	out             []byte
	rules           []Rule
	contexts, types []string
	ruleAt          map[uint32]int
}

// Build serializes rules, no two of which may have the same name and kind.
// It also returns which rule each entry stands for, by the entry's offset.
func Build(rules []Rule) (Trie, map[uint32]int) {
	b := builder{out: make([]byte, 0, 80*len(rules)), rules: rules, ruleAt: make(map[uint32]int, len(rules))}
	root := &node{own: leaf{"root", -1}}
	contexts, types := map[string]bool{}, map[string]bool{DefaultType: true}
	for i, rule := range rules {
		root.insert(rule, i)
		contexts[rule.Context], types[rule.Type] = true, true
	}
	if root.own.rule < 0 {
		contexts[DefaultContext] = true
	}
	b.contexts, b.types = slices.Sorted(maps.Keys(contexts)), slices.Sorted(maps.Keys(types))

	b.words(headerWords)
	b.set(0, headerVersion, 1)
	b.set(0, headerOldest, 1)
	b.set(0, headerContexts, b.table(b.contexts))
	b.set(0, headerTypes, b.table(b.types))
	b.set(0, headerRoot, b.node(root, Rule{Context: DefaultContext, Type: DefaultType}))
	b.set(0, headerSize, uint32(len(b.out)))
	return b.out, b.ruleAt
}

func (n *node) insert(rule Rule, index int) {
	segments := strings.Split(rule.Name, ".")
	for _, segment := range segments[:len(segments)-1] {
		if n.children[segment] == nil {
			if n.children == nil {
				n.children = map[string]*node{}
			}
			n.children[segment] = &node{own: leaf{segment, -1}}
		}
		n = n.children[segment]
	}
	switch last := segments[len(segments)-1]; {
	case rule.Exact:
		n.exacts = append(n.exacts, leaf{last, index})
	case last == "":
		n.own.rule = index
	default:
		n.prefixes = append(n.prefixes, leaf{last, index})
	}
}

func (b *builder) words(n int) uint32 {
	at := len(b.out)
	b.out = append(b.out, make([]byte, 4*n)...)
	return uint32(at)
}

func (b *builder) set(at uint32, i int, value uint32) {
	binary.NativeEndian.PutUint32(b.out[int(at)+4*i:], value)
}

func (b *builder) text(s string) uint32 {
	at := b.words(len(s)/4 + 1)
	copy(b.out[at:], s)
	return at
}

func (b *builder) table(texts []string) uint32 {
	at := b.words(1 + len(texts))
	b.set(at, 0, uint32(len(texts)))
	for i, s := range texts {
		b.set(at, 1+i, b.text(s))
	}
	return at
}

func (b *builder) node(n *node, defaults Rule) uint32 {
	at := b.words(nodeWords)
	array := func(field, count int, write func(i int) uint32) {
		offsets := b.words(count)
		b.set(at, field, uint32(count))
		b.set(at, field+1, offsets)
		for i := range count {
			b.set(offsets, i, write(i))
		}
	}
	slices.SortStableFunc(n.prefixes, func(x, y leaf) int { return len(y.name) - len(x.name) })
	slices.SortFunc(n.exacts, func(x, y leaf) int { return strings.Compare(x.name, y.name) })
	children := slices.Sorted(maps.Keys(n.children))

	b.set(at, nodeEntry, b.entry(n.own, defaults))
	array(nodePrefixes, len(n.prefixes), func(i int) uint32 { return b.entry(n.prefixes[i], Rule{}) })
	array(nodeExacts, len(n.exacts), func(i int) uint32 { return b.entry(n.exacts[i], Rule{}) })
	array(nodeChildren, len(children), func(i int) uint32 { return b.node(n.children[children[i]], Rule{}) })
	return at
}

func (b *builder) entry(l leaf, defaults Rule) uint32 {
	at := b.words(entryWords)
	var rule Rule
	if l.rule >= 0 {
		rule, b.ruleAt[at] = b.rules[l.rule], l.rule
	}
	b.set(at, entryName, b.text(l.name))
	b.set(at, entryLength, uint32(len(l.name)))
	b.set(at, entryContext, index(b.contexts, cmp.Or(rule.Context, defaults.Context)))
	b.set(at, entryType, index(b.types, cmp.Or(rule.Type, defaults.Type)))
	return at
}

func index(table []string, s string) uint32 {
	if s == "" {
		return none
	}
	i, _ := slices.BinarySearch(table, s)
	return uint32(i)
}
