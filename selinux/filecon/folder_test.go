package filecon

import (
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestBarren(t *testing.T) {
	rules := mustParse(t, "/sys A\n/sys/class/net[0-9]/mtu B\n/dev(/.*)? C\n/dev/pts(/.*)? <<none>>\n")
	for path, want := range map[string]bool{
		"/": false, "/sys": false, "/sys/class/net1": false, "/dev/x/y": false,
		"/proc": true, "/sys/devices": true, "/sys/class/net1/mtu": true, "/dev/pts": true,
	} {
		if got := rules.Folder(path).Barren(); got != want {
			t.Errorf("%s: barren is %t", path, got)
		}
	}
}

func TestDigestChangesOnlyWhereARuleDoes(t *testing.T) {
	const text = "/d(/.*)? A\n/d/a(/.*)? B\n/d/b(/.*)? C\n"
	for edit, want := range map[[2]string]string{
		{" B", " X"}:               "/ /d /d/a /d/a/x",
		{" A", " X"}:               "/ /d /d/c",
		{" B", " -d B"}:            "/ /d /d/a /d/a/x",
		{" C\n", " C\n/d/b/f X"}:   "/ /d /d/b",
		{" A\n", " A\n# remark\n"}: "",
	} {
		old, edited := mustParse(t, text), mustParse(t, strings.Replace(text, edit[0], edit[1], 1))
		var changed []string
		for _, path := range []string{"/", "/d", "/d/a", "/d/a/x", "/d/b", "/d/c", "/e"} {
			if old.Folder(path).Digest() != edited.Folder(path).Digest() {
				changed = append(changed, path)
			}
		}
		if got := strings.Join(changed, " "); got != want {
			t.Errorf("%q: changed %q, want %q", edit, got, want)
		}
	}
	if rules := mustParse(t, text); rules.Folder("/d/x").Digest() == rules.Folder("/d/y").Digest() {
		t.Error("a folder keeps its digest when it is renamed")
	}
}

func TestEqualDigestsMeanEqualLabels(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		rng := seeded(rt)
		head, tail := randomRules(rng, 4, "h"), randomRules(rng, 4, "t")
		a, b := mustParse(t, head+randomRules(rng, 1, "a")+tail), mustParse(t, head+randomRules(rng, 1, "b")+tail)
		for _, path := range append(examples(rng, a, 20), examples(rng, b, 20)...) {
			path, kind := string(appendClean(nil, path)), Kind(rng.IntN(8))
			inA, _ := a.Lookup(path, kind)
			inB, _ := b.Lookup(path, kind)
			for i := range len(path) - 1 {
				if inA != inB && path[i] == '/' && a.Folder(path[:i]).Digest() == b.Folder(path[:i]).Digest() {
					rt.Fatalf("%q is %q or %q, with one digest at %q\n%v\n%v",
						path, inA, inB, path[:i], a.All(), b.All())
				}
			}
		}
	})
}
