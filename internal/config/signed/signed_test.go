package signed

import (
	"bytes"
	"crypto/ed25519"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"
)

var (
	private = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	public  = private.Public().(ed25519.PublicKey)
	running = Target{"a box", "amd64", 7, false}
	policy  = File{"sepolicy", nil}
	system  = []File{{Root, []byte("a root\n")}, {Hashes, []byte("hashes")}, {Kernel, []byte("a kernel")}}
)

func pack(t testing.TB, key ed25519.PrivateKey, kind Kind, target Target, files ...File) []byte {
	t.Helper()
	var update bytes.Buffer
	if err := Write(&update, key, kind, target, files...); err != nil {
		t.Fatal(err)
	}
	return update.Bytes()
}

func unpack(update []byte) (string, error) {
	s, err := Open(bytes.NewReader(update), public)
	if err != nil {
		return "", err
	}
	var content strings.Builder
	for range s.Parts {
		if err := s.CopyNext(&content); err != nil {
			return "", err
		}
	}
	return content.String(), s.Fits(running)
}

func TestEveryChangeIsRefused(t *testing.T) {
	update := pack(t, private, System, Target{"a box", "amd64", 8, false}, system...)
	if got, err := unpack(update); err != nil || got != "a root\nhashesa kernel" {
		t.Fatalf("the update itself: %q, %v", got, err)
	}
	for i := range update {
		changes := [][]byte{update[:i], slices.Insert(slices.Clone(update), i+1, '\n')}
		for _, bit := range []byte{0x01, 0x20} {
			changed := slices.Clone(update)
			changed[i] ^= bit
			changes = append(changes, changed)
		}
		for _, changed := range changes {
			if _, err := unpack(changed); err == nil {
				t.Fatalf("accepted with a change at byte %d:\n%s", i, changed)
			}
		}
	}
}

func TestRefusalsSayWhy(t *testing.T) {
	other := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize))
	for want, update := range map[string][]byte{
		"another signer":         pack(t, other, System, Target{"a box", "amd64", 8, false}, system...),
		`for the product "b"`:    pack(t, private, System, Target{"b", "amd64", 8, false}, system...),
		"architecture arm64":     pack(t, private, System, Target{"a box", "arm64", 8, false}, system...),
		"release 7 is not newer": pack(t, private, System, running, system...),
		"release 6 is not newer": pack(t, private, System, Target{"a box", "amd64", 6, false}, system...),
		"is for release 8":       pack(t, private, Policy, Target{"a box", "amd64", 8, false}, policy),
		"the debug variant":      pack(t, private, Policy, Target{"a box", "amd64", 7, true}, policy),
		"not an update":          []byte("<html>"),
		"later release's format": []byte("seinit-update 2\n"),
		"longer than":            []byte(header + strings.Repeat("x\n", MaxManifest)),
	} {
		if _, err := unpack(update); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if Write(io.Discard, private, Policy, running, File{"../init", nil}) == nil {
		t.Error("a part may have any name")
	}
}

func TestVerifyOverride(t *testing.T) {
	files := map[string][]byte{"sepolicy": []byte("p"), "file_contexts": []byte("f")}
	m := Manifest{Policy, running, []Part{PartOf("sepolicy", []byte("p")), PartOf("file_contexts", []byte("f"))}}
	if err := VerifyOverride(m.Sign(private), public, running, files); err != nil {
		t.Fatal(err)
	}
	for name, change := range map[string]func(map[string][]byte){
		"changed": func(f map[string][]byte) { f["sepolicy"] = []byte("q") },
		"missing": func(f map[string][]byte) { delete(f, "file_contexts") },
		"added":   func(f map[string][]byte) { f["seapp_contexts"] = nil },
	} {
		changed := maps.Clone(files)
		change(changed)
		if VerifyOverride(m.Sign(private), public, running, changed) == nil {
			t.Errorf("a %s file is accepted", name)
		}
	}
}

// FuzzManifest also calls the parser itself, which otherwise sees only what is signed.
func FuzzManifest(f *testing.F) {
	f.Add((&Manifest{Policy, running, []Part{PartOf("sepolicy", nil)}}).encode())
	f.Fuzz(func(t *testing.T, body []byte) {
		if _, err := unpack(body); err == nil {
			t.Fatal("accepted without a signature")
		}
		m, err := parse(string(body))
		if err != nil {
			return
		}
		if _, err := Verify(m.Sign(private), public); err != nil {
			t.Fatal(err)
		}
	})
}

// A system in the field reads only what its own release wrote. The sum is from sha512sum.
func TestTheManifestKeepsItsForm(t *testing.T) {
	const want = "seinit-update 1\nkind policy\nproduct \"a box\"\narch amd64\nrelease 7\ndebug false\n" +
		"part sepolicy 3 ddaf35a193617abacc417349ae20413112e6fa4e89a97ea20a9eeee64b55d39a" +
		"2192992a274fc1a836ba3c23a3feebbd454d4423643ce80e2a9ac94fa54ca49f\nsignature "
	update := string(pack(t, private, Policy, running, File{"sepolicy", []byte("abc")}))
	if !strings.HasPrefix(update, want) || !strings.HasSuffix(update, "\nabc") {
		t.Errorf("the update is\n%s\nwant\n%s...", update, want)
	}
}
