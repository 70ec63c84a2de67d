package policydb

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"testing"
)

// Debian 12's checkpolicy writes version 33 at most, so these tests edit its output into the newer forms.

const (
	versionOffset = 16
	setsOffset    = 32 // of the header's sets: capabilities, permissive types and, from version 35, neveraudit types
)

func encode(fields ...any) (data []byte) {
	for _, field := range fields {
		data, _ = binary.Append(data, binary.LittleEndian, field) // every field has a fixed size
	}
	return data
}

func mustParse(t testing.TB, data []byte) *Policy {
	t.Helper()
	p, err := Parse(data)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// upgrade gives a policy of version 33 a later version, with the named types marked neveraudit.
func upgrade(t testing.TB, data []byte, version uint32, neverAudit ...string) []byte {
	t.Helper()
	var set bitmap
	for _, name := range neverAudit {
		set = set.with(mustParse(t, data).types.ids[name] + 1)
	}
	data = bytes.Clone(data)
	binary.LittleEndian.PutUint32(data[versionOffset:], version)
	if version < versionNeverAudit {
		return data
	}
	r := reader{data: data, offset: setsOffset}
	r.bitmap()
	r.bitmap()
	encoded := encode(uint32(64), uint32((set.end()+63)/64*64), uint32(len(set)))
	for _, w := range set {
		encoded = append(encoded, encode(uint32(w.index)*64, w.bits)...)
	}
	return slices.Insert(data, r.offset, encoded...)
}

// replaceRule swaps the one rule of web on web_file:file that has the given kind and data for another.
func replaceRule(t *testing.T, data []byte, kind ruleKind, old []byte, newKind ruleKind, replacement []byte) []byte {
	t.Helper()
	p := mustParse(t, upgrade(t, data, 34))
	key := encode(p.types.ids["web"]+1, p.types.ids["web_file"]+1, p.classes.ids["file"]+1)
	old = slices.Concat(key, encode(kind), old)
	if n := bytes.Count(data, old); n != 1 {
		t.Fatalf("the policy has the rule %d times", n)
	}
	return bytes.Replace(data, old, slices.Concat(key, encode(newKind), replacement), 1)
}

func oneNumber(kind xpermKind, number uint16) []byte {
	var bits [32]byte
	bits[byte(number)/8] = 1 << (number % 8)
	return encode(kind, byte(number>>8), bits)
}

const webContext, webFileContext = "u:r:web:s0", "u:object_r:web_file:s0"

func TestNewerVersionsGiveTheSameAnswers(t *testing.T) {
	data := sample(t, 33, true)
	want, _ := mustParse(t, data).Access(webContext, webFileContext, "file")
	for _, version := range []uint32{34, 35} {
		p := mustParse(t, upgrade(t, data, version))
		got, err := p.Access(webContext, webFileContext, "file")
		if got != want || got.Allowed == 0 || p.Version() != int(version) {
			t.Errorf("version %d: got %+v (%v), want %+v", version, got, err, want)
		}
	}
}

func TestNeverAudit(t *testing.T) {
	p := mustParse(t, upgrade(t, sample(t, 33, true), 35, "web", "loose"))
	for source, want := range map[string]struct{ allowed, audited bool }{
		"app":   {false, true},
		"web":   {false, false},
		"loose": {true, false}, // it is also permissive
	} {
		v, err := p.Check("u:r:"+source+":s0", webFileContext, "file", "rename")
		if err != nil || v.Allowed != want.allowed || v.Audited != want.audited {
			t.Errorf("%s: got %+v (%v), want %+v", source, v, err, want)
		}
	}
}

func TestNetlinkMessages(t *testing.T) {
	p := mustParse(t, replaceRule(t, sample(t, 33, true),
		ruleAllowXperm, oneNumber(ioctlCommands, 0x5401), ruleAllowXperm, oneNumber(netlinkMessages, 0x12)))
	for number, want := range map[uint16]struct{ message, ioctl bool }{
		0x12: {true, false}, 0x13: {false, false}, 0x112: {false, false}, 0x8900: {false, true},
	} {
		message, _ := p.AllowsNetlinkMessage(webContext, webFileContext, "file", number)
		ioctl, _ := p.AllowsIoctl(webContext, webFileContext, "file", number)
		if message != want.message || ioctl != want.ioctl {
			t.Errorf("%#x: as a message %t and as an ioctl %t, want %+v", number, message, ioctl, want)
		}
	}
}

func TestConditionalXperms(t *testing.T) {
	data := sample(t, 33, true)
	original := mustParse(t, data)
	// The rule of "if (web_writes)" becomes an allowxperm.
	write := original.classes.items[original.classes.ids["file"]].mask("write")
	data = replaceRule(t, data, ruleAllow, encode(write), ruleAllowXperm, oneNumber(ioctlCommands, 0x7701))
	if _, err := Parse(data); err == nil || !strings.Contains(err.Error(), "needs version 34") {
		t.Errorf("version 33: got %v", err)
	}
	p := mustParse(t, upgrade(t, data, 34))
	for _, on := range []bool{false, true} {
		switched := p.WithBooleans(map[string]bool{"web_writes": on})
		if got, err := switched.AllowsIoctl(webContext, webFileContext, "file", 0x7701); got != on || err != nil {
			t.Errorf("with the boolean %t: got %t, %v", on, got, err)
		}
	}
}

func TestAndroid6(t *testing.T) {
	standard := sample(t, 30, true)
	p := mustParse(t, standard)
	draft := standard
	for _, r := range p.rules {
		if !r.kind.isXperm() {
			continue
		}
		set, kind := p.xperms[r.data], r.kind
		if set.kind == ioctlDrivers {
			kind <<= android6DriverShift
		}
		key, rest := encode(r.source+1, r.target+1, r.class+1), encode(set.high, set.bits)
		draft = bytes.Replace(draft,
			slices.Concat(key, encode(r.kind, set.kind), rest), slices.Concat(key, encode(kind), rest), 1)
	}
	for command, want := range map[uint16]bool{0x5401: true, 0x5402: false, 0x8942: true} {
		if got, _ := mustParse(t, draft).AllowsIoctl(webContext, webFileContext, "file", command); got != want {
			t.Errorf("%#x: got %t", command, got)
		}
	}
	if converted, ok := FromAndroid6(draft); !ok || !bytes.Equal(converted, standard) {
		t.Errorf("the draft is not converted to the standard policy (%t)", ok)
	}
	if p, err := Parse(draft); err != nil || !p.IsAndroid6() {
		t.Errorf("the draft is not taken for Android 6's (%v)", err)
	}
	if p, err := Parse(standard); err != nil || p.IsAndroid6() {
		t.Errorf("version 30 is not read as such (%v)", err)
	}
	if _, ok := FromAndroid6(standard); ok {
		t.Error("a standard policy is taken for a draft")
	}
}
