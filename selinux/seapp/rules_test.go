package seapp

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/textfile"
)

func file(t testing.TB, name, text string) textfile.File {
	t.Helper()
	f, err := textfile.Decode(name, []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func mustParse(t testing.TB, text string) *Rules {
	t.Helper()
	rules, err := Parse(file(t, "s", text))
	if err != nil {
		t.Fatal(err)
	}
	return rules
}

func answer(label Label, err error) string {
	if err != nil {
		return err.Error()
	}
	return label.Context
}

func wantError(t *testing.T, input string, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%.80q: got %.300v, want an error with %q", input, err, want)
	}
}

// savedForms returns text as editors save it. Its one "COMMENT" becomes other people's languages.
func savedForms(text string) map[string]string {
	wide := "\xff\xfe"
	for _, unit := range utf16.Encode([]rune(text)) {
		wide += string([]byte{byte(unit), byte(unit >> 8)})
	}
	return map[string]string{
		"clean": text, "UTF-16": wide, "BOM": "\ufeff" + text,
		"CRLF":             strings.ReplaceAll(text, "\n", "\r\n"),
		"no final newline": strings.TrimSuffix(text, "\n"),
		"tabs":             strings.ReplaceAll(text, " ", "\t"),
		"trailing spaces":  strings.ReplaceAll(text, "\n", "  \n"),
		"Chinese":          strings.Replace(text, "COMMENT", "“注释”", 1),
		"Latin-1":          strings.Replace(text, "COMMENT", "caf\xe9\xa0", 1),
	}
}

func TestAndroidFiles(t *testing.T) {
	for _, c := range []struct {
		files        string
		app          App
		domain, data string
	}{
		{"android-15", App{UID: 1010123, Seinfo: "default:targetSdkVersion=34"},
			"untrusted_app:s0:c123,c256,c522,c768", "app_data_file:s0:c123,c256,c522,c768"},
		{"android-15", App{UID: 10123, Seinfo: "default:targetSdkVersion=27"},
			"untrusted_app_27:s0:c512,c768", "app_data_file:s0:c512,c768"},
		{"android-15", App{UID: 10001, Seinfo: "default:targetSdkVersion=30:fromRunAs"},
			"runas_app:s0:c1,c256,c512,c768", ""},
		{"android-15", App{UID: 10001, Seinfo: "default:privapp", Name: "com.google.android.gms:ui"},
			"gmscore_app:s0:c512,c768", "privapp_data_file:s0:c512,c768"},
		{"android-15", App{UID: 10001, Seinfo: "platform:ephemeralapp"},
			"ephemeral_app:s0:c1,c256,c512,c768", "app_data_file:s0:c1,c256,c512,c768"},
		{"android-15", App{UID: 20001, Seinfo: "default:isSdkSandboxNext"},
			"sdk_sandbox_next:s0:c1,c256,c512,c768", "sdk_sandbox_data_file:s0:c1,c256,c512,c768"},
		{"android-15", App{UID: 90001, Seinfo: "default:isolatedComputeApp"},
			"isolated_compute_app:s0:c512,c768", ""},
		{"android-15", App{UID: 1000, User: "system", SystemServer: true},
			"system_server_startup:s0", ""},
		{"android-15 pixel2", App{UID: 10300, Seinfo: "tango", Name: "com.google.tango:app"},
			"untrusted_app:s0:c512,c768", "app_data_file:s0:c512,c768"},
		{"android-15 pixel2", App{UID: 10300, Seinfo: "tango", Name: "com.google.tango.x"},
			"tango_core:s0:c512,c768", "app_data_file:s0:c512,c768"},
		{"android-4.4", App{UID: 10005, Seinfo: "media"}, "media_app:s0", "platform_app_data_file:s0"},
		{"android-4.4", App{UID: 99005, Seinfo: "media"}, "isolated_app:s0", ""},
		{"android-4.4", App{UID: 1001, User: "radio"}, "radio:s0", "radio_data_file:s0"},
	} {
		var paths []string
		for dir := range strings.FieldsSeq(c.files) {
			paths = append(paths, corpus.Path(t, dir+"/seapp_contexts"))
		}
		rules, err := Load(paths...)
		if err != nil {
			t.Fatal(err)
		}
		if got := answer(rules.Domain(c.app)); got != "u:r:"+c.domain {
			t.Errorf("%s %+v: domain %s, want %s", c.files, c.app, got, c.domain)
		}
		if got, _ := rules.Data(c.app); strings.TrimPrefix(got.Context, "u:object_r:") != c.data {
			t.Errorf("%s %+v: data %q, want %q", c.files, c.app, got.Context, c.data)
		}
	}
}

// Each rule matches the app, and is stronger than all that follow it, in whatever order they are written.
func TestPrecedence(t *testing.T) {
	strongestFirst := []string{
		"isEphemeralApp=true", "isAutoPlayApp=false", "isV2App=true", "isOwner=true",
		"user=_app", "user=_app*", "user=_a*", "user=*",
		"seinfo=s", "isPrivApp=true name=a.b", "isPrivApp=true name=a.b*", "isPrivApp=true name=a*",
		"path=p/q", "path=p*", "isPrivApp=true", "minTargetSdkVersion=30", "minTargetSdkVersion=4", "sebool=b", "",
	}
	app := App{
		UID: 10000, Seinfo: "S:v2:privapp:ephemeralapp:targetSdkVersion=30", Name: "A.b", Path: "p/q",
		Boolean: func(string) bool { return true },
	}
	random := rand.New(rand.NewPCG(1, 2))
	for first := range strongestFirst {
		var lines []string
		for i := first; i < len(strongestFirst); i++ {
			lines = append(lines, fmt.Sprintf("%s domain=d%d", strongestFirst[i], i))
		}
		for range 10 {
			random.Shuffle(len(lines), func(i, j int) { lines[i], lines[j] = lines[j], lines[i] })
			got := answer(mustParse(t, strings.Join(lines, "\n")).Domain(app))
			if want := fmt.Sprintf("u:r:d%d:s0", first); got != want {
				t.Fatalf("got %s, want %s from %q", got, want, lines)
			}
		}
	}
}

func TestSystemBeatsVendor(t *testing.T) {
	rules, err := Parse(file(t, "x/vendor_seapp_contexts", "user=_app domain=v"),
		file(t, "x/plat_seapp_contexts", "user=_app domain=p"))
	if err != nil {
		t.Fatal(err)
	}
	if got := answer(rules.Domain(App{UID: 10000})); got != "u:r:p:s0" {
		t.Error(got)
	}
}

func TestLookup(t *testing.T) {
	for _, c := range []struct {
		rules string
		app   App
		want  string
	}{
		{"domain=d levelFrom=app", App{UID: 10300}, "u:r:d:s0:c44,c257"},
		{"domain=d levelFromUid=true", App{UID: 1001, User: "radio"}, "u:r:d:s0:c233,c259"},
		{"domain=d LEVELFROM=User level=s1", App{UID: 25_710_000}, "u:r:d:s0:c513,c769"},
		{"domain=d levelFrom=none level=s0:c7", App{UID: 10000}, "u:r:d:s0:c7"},
		{"domain=d levelFromUid=false", App{UID: 10000}, "u:r:d:s0"},
		{"user=_app type=t\ndomain=d", App{UID: 10000}, "u:r:d:s0"},
		{"user=_pcc_components domain=d", App{UID: 30000}, "u:r:d:s0"},
		{"isSdkSandboxAudit=true domain=a\ndomain=d", App{UID: 20000, Seinfo: "x:isSdkSandboxAudit:unknown"},
			"u:r:a:s0"},
		{"isPrivApp=true domain=p\nisPrivApp=false domain=d", App{UID: 10000, Seinfo: "x:complete:privapp"},
			"u:r:d:s0"},
		{"domain=d", App{UID: 50000}, "uid 50000 has no account name and is in no range of app ids"},
		{"domain=d", App{UID: 10000, Seinfo: "x:targetSdkVersion=z"},
			"seinfo x:targetSdkVersion=z: targetSdkVersion must be a number"},
		{"type=t", App{UID: 10000}, "no rule gives a domain"},
		{"user=radio domain=r\nuser=_app seinfo=a minTargetSdkVersion=3 domain=b\nuser=_app seinfo=b domain=c",
			App{UID: 10000, Seinfo: "x"},
			"s:3, needs seinfo=b but finds x"},
		{"minTargetSdkVersion=30 domain=d", App{UID: 10000, Seinfo: "x:targetSdkVersion=29"},
			"s:1, needs minTargetSdkVersion=30 but finds 29"},
		{"seinfo=x name=a* domain=d", App{UID: 10000, Seinfo: "x"}, "s:1, needs name=a* but finds none"},
		{"isV2App=true domain=d", App{UID: 10000}, "s:1, needs isV2App=true but finds false"},
		{"isOwner=true domain=d", App{UID: 1010000}, "s:1, needs isOwner=true but finds false"},
		{"isAutoPlayApp=true domain=d", App{UID: 10000, Seinfo: "x:autoplayapp"}, "u:r:d:s0"},
		{"sebool=b domain=d", App{UID: 10000}, "s:1, needs sebool=b but finds off"},
		{"domain=d", App{UID: 10000, Seinfo: "x:fromRunAs"}, "s:1, needs fromRunAs=false but finds true"},
		{"isSystemServer=true domain=d", App{UID: 10000}, "s:1, needs isSystemServer=true but finds false"},
	} {
		if got := answer(mustParse(t, c.rules).Domain(c.app)); !strings.HasSuffix(got, c.want) {
			t.Errorf("%q: got %s, want %s", c.rules, got, c.want)
		}
	}
}

func TestBadRules(t *testing.T) {
	for text, want := range map[string]string{
		"\nuser=_app seinfo=default name=a.b domain=d": "s:2: error: name=a.b binds to no signer",
		"user=_app name=a.b isPrivApp=false domain=d":  "binds to no signer",
		"user=_app domain":                                      `"domain" is not of the form key=value`,
		"usr=_app domain=d":                                     `unknown key "usr"`,
		"user=a USER=b domain=d":                                "user is given twice",
		"isPrivApp=yes domain=d":                                "isPrivApp=yes: it must be one of true, false",
		"levelFrom=uid domain=d":                                "levelFrom=uid: it must be one of",
		"levelFrom=app levelFromUid=true domain=d":              "give only one",
		"minTargetSdkVersion=2147483648 domain=d":               "it must be a number",
		"seinfo=a:b domain=d":                                   "could never match",
		"domain=u:r:d:s0":                                       "not a whole context",
		"user=_app":                                             "neither a domain nor a type",
		"user=a seinfo=b domain=d\nseinfo=B user=a type=t":      "s:2: error: the rule at s:1 has the same selectors",
		"user=_app\u00a0domain=d":                               "s:1: error: no-break space",
		"domain=" + strings.Repeat("d", 1025):                   "limit of 1024 bytes",
		"neverallow":                                            "at least one",
		"neverallow user=(?>a)":                                 "user=(?>a): atomic group",
		"user=a domain=x\nneverallow user=((?!sys).)* domain=x": "s:1: error: the neverallow at s:2 forbids this rule",
		"neverallow seinfo=\"\" domain=x|y\nuser=a domain=y":    "s:2: error: the neverallow at s:1",
		"neverallow user=shell domain=x\nuser=SHELL domain=x":   "the neverallow at s:1",
		strings.Repeat("neverallow user=a\n", maxAssertions+1):  "limit of 200 neverallow lines",
		numbered("user=u%d domain=d\n", maxRules+1):             "s:20001: error: more than the limit of 20000 rules",
	} {
		_, err := Parse(file(t, "s", text))
		wantError(t, text, err, want)
	}
	mustParse(t, "neverallow user=((?!sys).)* domain=x\nneverallow seinfo=\"\" domain=x|y\n"+
		"user=system seinfo=a domain=x\nuser=b domain=xy")
}

func numbered(format string, n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i)
	}
	return b.String()
}

// Bytes allocated stand in for time, which a busy machine would blur.
func TestCostIsLinear(t *testing.T) {
	for name, parse := range map[string]func(n int){
		"rules": func(n int) { mustParse(t, "neverallow user=((?!u).)*\n"+numbered("user=u%d domain=d\n", n)) },
		"signers": func(n int) {
			signers := numbered("<signer signature='%08d'><seinfo value='a'/></signer>\n", n)
			if _, err := ParseSigners(file(t, "m", "<policy>"+signers+"</policy>")); err != nil {
				t.Fatal(err)
			}
		},
	} {
		cost := func(n int) uint64 {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			parse(n)
			runtime.ReadMemStats(&after)
			return after.TotalAlloc - before.TotalAlloc
		}
		if small, large := cost(maxRules/10), cost(maxRules); large > 15*small || large > 100<<20 {
			t.Errorf("%s: ten times as many took %d bytes, against %d", name, large, small)
		}
	}
}

func TestRulesAsSaved(t *testing.T) {
	const text = "# COMMENT\nuser=_app seinfo=a domain=d\nuser=_app domain=e levelFrom=app\n"
	want := mustParse(t, text).All()
	for form, saved := range savedForms(text) {
		if got := mustParse(t, saved).All(); len(got) != 2 || !slices.Equal(got, want) {
			t.Errorf("%s: got %+v", form, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("user=_app seinfo=a name=b* domain=d type=t levelFrom=all\nneverallow user=((?!x).)* name=\"\"",
		uint32(10001), "a:privapp")
	f.Fuzz(func(t *testing.T, text string, uid uint32, seinfo string) {
		decoded, err := textfile.Decode("s", []byte(text))
		if err != nil {
			return
		}
		rules, err := Parse(decoded)
		if err != nil {
			return
		}
		label, err := rules.Domain(App{UID: uid, Seinfo: seinfo, Name: "b"})
		if miss, ok := errors.AsType[*NoMatchError](err); ok && miss.Nearest != nil && miss.Selector == "=" {
			t.Errorf("no selector is blamed: %v", err)
		}
		if err == nil && !strings.HasPrefix(label.Context, "u:r:"+label.Rule.Domain+":") {
			t.Errorf("%+v", label)
		}
	})
}
