package seapp

import (
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/textfile"
)

const signersText = `<?xml version="1.0" encoding="iso-8859-1"?>
<!-- COMMENT -->
<policy>
<signer signature="AA"><seinfo value="platform"/></signer>
<signer signature="aa"><package name="a.b"><seinfo value="named"/></package></signer>
<signer><cert signature="bb"/><cert signature="aa"/><seinfo value="both"/></signer>
<signer signature="cc"><package name="a.b"><seinfo value="only_named"/></package></signer>
<package name="a.unsigned"><seinfo value="stolen"/></package>
</policy>
`

func TestSeinfo(t *testing.T) {
	forms := savedForms(signersText)
	forms["one line"] = strings.ReplaceAll(signersText, "\n", "")
	for form, text := range forms {
		signers, err := ParseSigners(file(t, "m", text))
		if err != nil {
			t.Fatalf("%s: %v", form, err)
		}
		for _, c := range []struct{ name, certificates, want string }{
			{"x", "\xaa", "platform"}, {"a.b", "\xaa", "named"}, {"a.b", "\xbb\xaa", "both"},
			{"x", "\xbb", "default"},
			{"x", "\xaa\xcc", "default"}, {"a.b", "\xcc", "only_named"},
			{"x", "\xcc", "default"}, {"a.unsigned", "\xdd", "default"},
		} {
			var certificates [][]byte
			for _, b := range []byte(c.certificates) {
				certificates = append(certificates, []byte{b})
			}
			if got := signers.Seinfo(c.name, certificates); got != c.want {
				t.Errorf("%s: %s signed by %x: got %s, want %s", form, c.name, c.certificates, got, c.want)
			}
		}
		wantError(t, form, signers.Warnings(), "warning: a <package> outside a <signer> has no effect")
	}
}

func TestDefaultStanza(t *testing.T) {
	signers, err := ParseSigners(file(t, "a", signersText),
		file(t, "b", `<policy><default><seinfo value="rest"/></default></policy>`))
	if err != nil {
		t.Fatal(err)
	}
	got := signers.Seinfo("x", [][]byte{{0xcc}}) + " " + signers.Seinfo("x", [][]byte{{0xaa}})
	if got != "rest platform" {
		t.Error(got)
	}
}

func TestAStanzaMayBeRepeated(t *testing.T) {
	signers, err := ParseSigners(file(t, "a", signersText), file(t, "b", signersText))
	if err != nil || len(signers.All()) != 4 {
		t.Errorf("got %v, %v", signers, err)
	}
}

func TestAndroidSigners(t *testing.T) {
	for dir, want := range map[string]int{"android-4.4": 5, "android-15": 6, "pixel2": 8} {
		signers, err := LoadSigners(corpus.Path(t, dir+"/mac_permissions.xml"))
		if err != nil {
			t.Fatal(err)
		}
		if got := len(signers.All()); got != want || len(signers.Warnings()) > 0 {
			t.Errorf("%s: %d grants, want %d; warnings: %v", dir, got, want, signers.Warnings())
		}
	}
}

func TestBadSigners(t *testing.T) {
	const good = `<signer signature="aa"><seinfo value="a"/></signer>`
	for body, want := range map[string]string{
		good + "\n" + strings.Replace(good, `"a"`, `"b"`, 1):           "already has a seinfo, at m:2",
		`<signer><seinfo value="a"/></signer>`:                         "m:2: error: <signer> needs a signature",
		`<signer signature="xyz"><seinfo value="a"/></signer>`:         "needs a signature",
		`<signer signature="aa"><seinf value="a"/></signer>`:           "needs one <seinfo>, and has 0",
		`<signer signature="aa"><seinfo value="a:privapp"/></signer>`:  "<seinfo> needs a value",
		`<signer signature="aa"><package><seinfo/></package></signer>`: "<package> needs a name",
		`<signer signature="aa" signature="bb"/>`:                      "two attributes named signature",
		"\n<signer signature=“aa”/>":                                   "m:3: error: curly quote “",
		"<signer\u00a0signature=\"aa\"/>":                              "m:2: error: no-break space",
		"\n\n<signer>":                                                 "m:4: error: element <signer> closed by",
		"</policy><policy>":                                            "follows the end of the outermost",
		strings.Repeat("<a>", maxDepth):                                "nested 16 deep",
		strings.Repeat("<a/>\n", maxElements):                          "limit of 200000 elements",
	} {
		_, err := ParseSigners(file(t, "m", "<policy>\n"+body+"</policy>"))
		wantError(t, body, err, want)
	}
	for text, want := range map[string]string{
		"": "there is no <policy>", "<other/>": "not <policy>", "<policy>": "unexpected EOF",
	} {
		_, err := ParseSigners(file(t, "m", text))
		wantError(t, text, err, want)
	}
}

func FuzzParseSigners(f *testing.F) {
	f.Add(signersText)
	f.Fuzz(func(t *testing.T, text string) {
		decoded, err := textfile.Decode("m", []byte(text))
		if err != nil {
			return
		}
		signers, err := ParseSigners(decoded)
		if err != nil {
			return
		}
		if seinfo := signers.Seinfo("a.b", [][]byte{{0xaa}}); seinfo == "" || strings.Contains(seinfo, ":") {
			t.Errorf("the seinfo %q could carry tags", seinfo)
		}
	})
}
