package keys

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/selinux/seapp"
	"github.com/seinit/seinit/textfile"
)

const document = `<policy><!-- gone -->
<signer signature="@A"><seinfo value="a"/></signer>
<signer><cert signature="@A"/><cert signature="@B"/><package name="p"><seinfo value="ab"/></package></signer>
<default><seinfo value="rest"/></default>
</policy>`

func insert(dir, variant, conf string) ([]byte, textfile.Problems) {
	file, err := textfile.Decode("keys.conf", []byte(conf))
	if err != nil {
		return nil, nil
	}
	documents := []textfile.File{{Name: "m.xml", Text: document}}
	return Insert(Options{Dir: dir, Variant: variant, Conf: []textfile.File{file}, Documents: documents})
}

func TestInsert(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "my keys, é")
	const conf = "# café\n[@A]\nALL : a.x509.pem\n[@B]\nuser : b-user.x509.pem\nUSERDEBUG = b.x509.pem # why\n"
	out, problems := insert(dir, "userdebug", conf)
	if len(problems) > 0 {
		t.Fatal(problems)
	}
	signers, err := seapp.ParseSigners(textfile.File{Text: string(out)})
	if err != nil {
		t.Fatal(err)
	}
	_, a, errA := Load(filepath.Join(dir, "a"))
	_, b, errB := Load(filepath.Join(dir, "b"))
	if errA != nil || errB != nil {
		t.Fatal(errA, errB)
	}
	seinfo := func(certificates ...[]byte) string { return signers.Seinfo("p", certificates) }
	got := seinfo(a.Raw) + " " + seinfo(b.Raw, a.Raw) + " " + seinfo(b.Raw)
	if got != "a ab rest" {
		t.Errorf("seinfos: %s", got)
	}
	if info, err := os.Stat(filepath.Join(dir, "a.pk8")); err != nil || info.Mode() != 0o600 {
		t.Errorf("the private key: %v, %v", info, err)
	}
	for _, saved := range []string{
		conf,
		"\ufeff" + conf,
		strings.ReplaceAll(conf, "\n", " \r\n"),
		strings.ReplaceAll(conf, " ", "\t"),
		strings.ReplaceAll(conf, "é", "\xe9"),
	} {
		if again, problems := insert(dir, "userdebug", saved); !bytes.Equal(again, out) {
			t.Errorf("%q gives another result: %v", saved, problems)
		}
	}
	if user, _ := insert(dir, "user", conf); user == nil || bytes.Equal(user, out) {
		t.Error("the user variant must have its own certificate")
	}
	if other, _ := insert(t.TempDir(), "userdebug", conf); other == nil || bytes.Equal(other, out) {
		t.Error("another tree must have other keys")
	}
}

func TestRepeatedEntries(t *testing.T) {
	dir := t.TempDir()
	const conf = "[@A]\nALL : a.x509.pem\n[@B]\nALL : b.x509.pem\n"
	want, _ := insert(dir, "", conf)
	if got, problems := insert(dir, "", conf+conf); len(problems) > 0 || !bytes.Equal(got, want) {
		t.Errorf("got %s, %v", got, problems)
	}
}

func TestProblems(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"junk.pem", "lone.pk8"} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte("junk"), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	t.Setenv("ELSEWHERE", t.TempDir())
	for conf, want := range map[string]string{
		"[@A]\nALL : a.x509.pem\nENG : b.x509.pem": "keys.conf:3: error: " +
			"@A already has a certificate in this variant, at keys.conf:2",
		"[@A]\nDEBUG : a.x509.pem":          `keys.conf:2: error: unknown variant "DEBUG"`,
		"ALL : a.x509.pem":                  "keys.conf:1: error: expected a section",
		"[@A]\nALL\u00a0: a.x509.pem":       "keys.conf:2: error: no-break space",
		"[@A]\nALL : junk.pem":              "junk.pem must hold one PEM certificate",
		"[@A]\nALL : lone.x509.pem":         "lone.pk8 has no certificate",
		"[@A]\nALL : $ELSEWHERE/a.x509.pem": "keys.conf:2: error: open ",
		"[@A]\nALL : $NOT_SET/a.x509.pem":   "keys.conf:2: note: $NOT_SET is not set",
		"[@A]\nALL : a.x509.pem":            "m.xml:3: warning: keys.conf gives @B no certificate",
	} {
		out, problems := insert(dir, "", conf)
		if !strings.Contains(problems.Error(), want) || (out == nil) != (problems.Err() != nil) {
			t.Errorf("%q: got %v, want %s", conf, problems, want)
		}
	}
}

func TestAndroidKeys(t *testing.T) {
	for _, dir := range []string{"android-4.4", "android-15"} {
		conf, confErr := textfile.Read(corpus.Path(t, dir+"/keys.conf"))
		xml, xmlErr := textfile.Read(corpus.Path(t, dir+"/mac_permissions.xml"))
		if confErr != nil || xmlErr != nil {
			t.Fatal(confErr, xmlErr)
		}
		out, problems := Insert(Options{Dir: t.TempDir(), Conf: []textfile.File{conf}, Documents: []textfile.File{xml}})
		if !bytes.Contains(out, []byte(`<signer signature="3082`)) || bytes.Contains(out, []byte("@")) {
			t.Errorf("%s: %v\n%s", dir, problems, out)
		}
	}
}

func TestBuildsAtOnceAgreeOnTheKey(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "keys")
	var builds sync.WaitGroup
	for range 16 {
		builds.Go(func() {
			if err := Ensure(dir, "a"); err != nil {
				t.Error(err)
			} else if _, _, err := Load(filepath.Join(dir, "a")); err != nil {
				t.Error(err)
			}
		})
	}
	wait.Group(t, "the builds", &builds)
}

func FuzzConf(f *testing.F) {
	f.Add("[@A]\nALL : $X/a.x509.pem\n[@B]\nENG = b # c\n")
	f.Fuzz(func(t *testing.T, conf string) {
		if out, _ := insert("", "", conf); out != nil {
			if _, err := seapp.ParseSigners(textfile.File{Text: string(out)}); err != nil {
				t.Errorf("the output does not load: %v", err)
			}
		}
	})
}
