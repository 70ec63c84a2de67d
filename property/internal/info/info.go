// Package info reads and writes property_info, the trie that gives each name its context and type.
package info

import (
	"bytes"
	"encoding/binary"
	"errors"
	"sort"
	"strings"
)

// What a name gets when no rule says otherwise.
const (
	DefaultContext = "u:object_r:default_prop:s0"
	DefaultType    = "string"
)

const none = 0xffffffff

// The fields of each structure, counted in words.
const (
	headerVersion = iota
	headerOldest
	headerSize
	headerContexts
	headerTypes
	headerRoot
	headerWords
)

// Each count in a node is followed by the offset of its array.
const (
	nodeEntry    = 0
	nodeChildren = 1
	nodePrefixes = 3
	nodeExacts   = 5
	nodeWords    = 7
)

const (
	entryName = iota
	entryLength
	entryContext
	entryType
	entryWords
)

// Trie is the bytes of a property_info file. A damaged one gives wrong answers, but no fault.
type Trie []byte

// Parse checks the header of a file.
func Parse(data []byte) (Trie, error) {
	t := Trie(data)
	if len(t) < 4*headerWords || t.word(0, headerOldest) > 1 || uint64(t.word(0, headerSize)) != uint64(len(t)) ||
		t.word(t.word(0, headerContexts), 0) > uint32(len(t)/4) {
		return nil, errors.New("property_info is damaged or of a later version")
	}
	return t, nil
}

// word returns word i of the structure at an offset, or 0 beyond the file.
func (t Trie) word(at, i uint32) uint32 {
	offset := uint64(at) + 4*uint64(i)
	if offset+4 > uint64(len(t)) {
		return 0
	}
	return binary.NativeEndian.Uint32(t[offset:])
}

func (t Trie) from(at uint32) []byte { return t[min(at, uint32(len(t))):] }

func (t Trie) name(entry uint32) []byte {
	b := t.from(t.word(entry, entryName))
	return b[:min(t.word(entry, entryLength), uint32(len(b)))]
}

func (t Trie) array(node, field uint32) (at, count uint32) {
	at = t.word(node, field+1)
	return at, min(t.word(node, field), uint32(len(t.from(at))/4))
}

func (t Trie) text(table, index uint32) string {
	at := t.word(0, table)
	if index >= t.word(at, 0) {
		return ""
	}
	text, _, _ := bytes.Cut(t.from(t.word(at, 1+index)), []byte{0})
	return string(text)
}

// Contexts returns every context, in the order of their indexes.
func (t Trie) Contexts() []string {
	all := make([]string, t.word(t.word(0, headerContexts), 0))
	for i := range all {
		all[i] = t.text(headerContexts, uint32(i))
	}
	return all
}

// Type returns the type that has an index.
func (t Trie) Type(index uint32) string { return t.text(headerTypes, index) }

// Match is what the trie says of a name. The context and the type may come from different entries.
type Match struct {
	Context, Type           uint32 // indexes
	ContextEntry, TypeEntry uint32 // offsets
}

func (m *Match) adopt(t Trie, entry uint32) {
	if index := t.word(entry, entryContext); index != none {
		m.Context, m.ContextEntry = index, entry
	}
	if index := t.word(entry, entryType); index != none {
		m.Type, m.TypeEntry = index, entry
	}
}

// Lookup finds the exact entry for a name, or else the longest prefix.
func (t Trie) Lookup(name string) Match {
	m := Match{Context: none, Type: none}
	node := t.word(0, headerRoot)
	for {
		m.adopt(t, t.word(node, nodeEntry))
		prefixes, count := t.array(node, nodePrefixes)
		for i := range count {
			entry := t.word(prefixes, i)
			if prefix := t.name(entry); len(prefix) <= len(name) && string(prefix) == name[:len(prefix)] {
				m.adopt(t, entry)
				break
			}
		}
		segment, rest, more := strings.Cut(name, ".")
		if !more {
			if entry, ok := t.bisect(node, nodeExacts, name); ok {
				m.adopt(t, entry)
			}
			return m
		}
		child, ok := t.bisect(node, nodeChildren, segment)
		if !ok {
			return m
		}
		node, name = child, rest
	}
}

// bisect finds a child or an exact entry of node by its name.
func (t Trie) bisect(node, field uint32, name string) (offset uint32, ok bool) {
	at, count := t.array(node, field)
	nameOf := func(i int) []byte {
		entry := t.word(at, uint32(i))
		if field == nodeChildren {
			entry = t.word(entry, nodeEntry)
		}
		return t.name(entry)
	}
	i := sort.Search(int(count), func(i int) bool { return string(nameOf(i)) >= name })
	return t.word(at, uint32(i)), i < int(count) && string(nameOf(i)) == name
}
