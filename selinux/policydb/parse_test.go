package policydb

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/testpolicy"
)

func sample(t testing.TB, version int, mls bool) []byte {
	t.Helper()
	data, err := os.ReadFile(testpolicy.Compile(t, version, mls))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestEveryTruncationIsRefused(t *testing.T) {
	data := sample(t, 33, true)
	for n := 1; n < len(data); n += 1 + n%7 {
		if _, err := Parse(data[:n]); err == nil || !strings.Contains(err.Error(), "truncated") {
			t.Fatalf("the first %d of %d bytes: %v", n, len(data), err)
		}
	}
	if _, err := Parse(data[:len(data)-1]); err == nil {
		t.Error("a policy without its last byte was accepted")
	}
}

func TestOtherFilesAreNamed(t *testing.T) {
	data := sample(t, 33, true)
	with := func(offset int, value uint32) []byte {
		changed := bytes.Clone(data)
		binary.LittleEndian.PutUint32(changed[offset:], value)
		return changed
	}
	for want, input := range map[string][]byte{
		"the policy is empty":                    nil,
		"not a binary SELinux policy":            []byte("allow a b:file read;\n"),
		"a policy module":                        with(0, moduleMagic),
		"has version 25, and only 26 to 35":      with(16, 25),
		"has version 36, and only 26 to 35":      with(16, 36),
		"corrupt: in its header, at byte 32: 7 ": with(24, 7),
	} {
		if _, err := Parse(input); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestSizeLimit(t *testing.T) {
	huge := filepath.Join(t.TempDir(), "sepolicy")
	if err := os.WriteFile(huge, nil, 0o644); err != nil {
		t.Fatal(err)
	}
	if err := os.Truncate(huge, MaxSize+1); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{huge, "/dev/zero"} {
		if _, err := Load(path); err == nil || err.Error() != path+": the policy is larger than the limit of 64 MiB" {
			t.Errorf("got %v", err)
		}
	}
}

// A count is the field that could make a small file cost much.
func TestCorruptionCostsBoundedMemory(t *testing.T) {
	data := sample(t, 33, true)
	refused := 0
	var before, after runtime.MemStats
	for offset := 0; offset+4 <= len(data); offset += 3 {
		changed := bytes.Clone(data)
		binary.LittleEndian.PutUint32(changed[offset:], []uint32{1<<32 - 1, 1 << 24, maxSymbols, 500, 0}[offset%5])
		runtime.ReadMemStats(&before)
		p, err := Parse(changed)
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; used > 64*uint64(len(data)) {
			t.Fatalf("a change at byte %d made %d bytes cost %d", offset, len(data), used)
		}
		if err != nil {
			refused++
		} else {
			interrogate(p)
		}
	}
	if tried := len(data) / 3; refused < tried/2 {
		t.Errorf("only %d of %d changes were noticed", refused, tried)
	}
}

// interrogate uses every part of a policy. The answers do not matter, only that there are answers.
func interrogate(p *Policy) {
	p = p.WithBooleans(map[string]bool{"lockdown": true})
	p.PermissiveTypes()
	p.TypesOf("domain")
	p.InitialContext("kernel")
	level := map[bool]string{true: ":s0-s1:c0.c3"}[p.mls]
	for _, pair := range [][2]string{
		{"web", "log_file"}, {"web", "web_file"}, {"grandchild", "child_file"}, {"init", "web_exec"},
	} {
		source, target := "u:r:"+pair[0]+level, "u:object_r:"+pair[1]+level
		for c, class := range p.classes.names[:min(len(p.classes.names), 16)] {
			_, _ = p.Create(source, target, class, "access.log")
			_, _ = p.AllowsIoctl(source, target, class, 0x5401)
			for _, perm := range p.classes.items[c].perms {
				if perm != "" {
					_, _ = p.Check(source, target, class, perm)
				}
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample(f, 33, true))
	f.Add(sample(f, 26, false))
	f.Add(upgrade(f, sample(f, 33, true), 35, "web"))
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := Parse(data)
		if (p == nil) == (err == nil) {
			t.Fatalf("got %v, %v", p, err)
		}
		if p != nil {
			interrogate(p)
		}
	})
}

func FuzzContext(f *testing.F) {
	p, err := Parse(sample(f, 33, true))
	if err != nil {
		f.Fatal(err)
	}
	f.Add("u:r:httpd:public:c2,red,c1,c5-s1:c0.c69")
	f.Fuzz(func(t *testing.T, context string) {
		canonical, err := p.Canonical(context)
		if err != nil {
			return
		}
		if again, err := p.Canonical(canonical); again != canonical {
			t.Errorf("%q became %q, and then %q (%v)", context, canonical, again, err)
		}
	})
}
