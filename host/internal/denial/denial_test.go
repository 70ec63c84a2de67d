package denial

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/seinit/seinit/internal/testenv/testpolicy"
	"github.com/seinit/seinit/selinux/policydb"
)

func constructs(t testing.TB) *policydb.Policy {
	t.Helper()
	p, err := policydb.Load(testpolicy.Compile(t, 33, true))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// read returns a line for each denial, and then the warnings.
func read(t *testing.T, p *policydb.Policy, log string) string {
	t.Helper()
	var b strings.Builder
	problems, err := Read(p, "log", strings.NewReader(log), func(d Denial) error {
		if !d.Granted {
			fmt.Fprintln(&b, d.Source, d.Target, d.Class, d.Perms, d.Example(), d.Permissive())
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return b.String() + problems.Error()
}

const (
	body = `avc:  denied  { read getattr } for pid=3 comm="httpd" path="/data/a=b" dev="vda" ino=7 ` +
		`scontext=u:r:web:s0 tcontext=u:object_r:web_file:s0:c1,c2 tclass=file`
	plain  = body + " permissive=1"
	kernel = "[    2.000000] audit: type=1400 audit(1.2:3): " + plain
	logcat = "01-02 03:04:05.678  1  1 W httpd : type=1400 audit(0.0:3): " + plain
	once   = "u:r:web:s0 u:object_r:web_file:s0:c1,c2 file [read getattr] comm=httpd path=/data/a=b true\n"
)

func TestLogsAsPeoplePasteThem(t *testing.T) {
	p := constructs(t)
	utf16 := func(bom unicode.BOMPolicy, text string) string {
		encoded, err := unicode.UTF16(unicode.LittleEndian, bom).NewEncoder().String(text)
		if err != nil {
			t.Fatal(err)
		}
		return encoded
	}
	later := strings.Replace(kernel, "1.2:3", "1.2:4", 1)
	enforced := strings.Replace(once, "true", "false", 1)
	for name, c := range map[string]struct{ log, want string }{
		"dmesg":              {"[    1.5] boot\n" + kernel + "\n[    2.1] name=other\n", once},
		"Android 4.4":        {"<3>[ 5.0] " + body + "\r\n", enforced},
		"audit log":          {"type=USER_AVC msg=audit(1.2:3): pid=1 msg='" + plain + "'\x1dUID=\"root\"\n", once},
		"granted":            {strings.Replace(plain, "denied", "granted", 1) + "\n" + plain, once},
		"no-break spaces":    {strings.ReplaceAll(plain, " ", "\u00a0"), once},
		"UTF-16":             {utf16(unicode.UseBOM, "策略\r\n"+plain+"\r\n"), once},
		"bare UTF-16":        {utf16(unicode.IgnoreBOM, "x\r\n"+plain+"\r\n"), once},
		"noise":              {"caf\xe9\x00\x00" + strings.Repeat("x", 1<<20) + "\r" + plain + "\rmore", once},
		"grep's colours":     {strings.Replace(plain, "denied", "\x1b[01;31m\x1b[Kdenied\x1b[m\x1b[K", 1), once},
		"JSON":               {fmt.Sprintf(`{"log": %q}`, plain+"\n"+plain), once + once},
		"HTML":               {"<p>" + strings.ReplaceAll(body, `"`, "&quot;") + "</p>", enforced},
		"Markdown":           {"I get `" + body + "`, why?", enforced},
		"without its head":   {strings.TrimPrefix(plain, "avc:  "), once},
		"joined":             {kernel + " " + later, once + once},
		"joined tightly":     {body + body + "01-02 03:04 " + plain + plain, enforced + enforced + once + once},
		"a word a line":      {"> " + strings.ReplaceAll(kernel, " ", "\n> "), once},
		"two loggers":        {kernel + "\n" + later + "\n" + logcat, once + once},
		"two boots":          {kernel + "\n" + strings.Replace(kernel, "1.2:3", "9.2:3", 1), once + once},
		"program and kernel": {"init: " + plain + "\n" + kernel, once},
	} {
		if got := read(t, p, c.log); got != c.want {
			t.Errorf("%s:\n%s", name, got)
		}
	}
}

func TestWrappedAtAnyWidth(t *testing.T) {
	p := constructs(t)
	for width := 12; width < len(kernel); width++ {
		for _, margin := range []string{"", "> > ", "    "} {
			var log strings.Builder
			for at := 0; at < len(kernel); at += width {
				log.WriteString(margin + kernel[at:min(at+width, len(kernel))] + "\r\n")
			}
			if got := read(t, p, log.String()+logcat); got != once {
				t.Fatalf("%s\n%s", log.String(), got)
			}
		}
	}
}

func TestCutAnywhere(t *testing.T) {
	p := constructs(t)
	for end := len("avc:  denied  {"); end < len(body); end++ {
		for _, next := range []string{"", "\n" + kernel, " " + kernel} {
			got := strings.TrimPrefix(read(t, p, "\n"+body[:end]+next), once)
			if !strings.HasPrefix(got, "log:2: warning: this denial is cut short") {
				t.Fatalf("%s\n%s", body[:end]+next, got)
			}
		}
	}
}

func TestANameForgesNothing(t *testing.T) {
	p := constructs(t)
	for _, name := range []string{
		"denied{write}", "tclass=dir", "scontext=u:r:init:s0", `a&quot;\ntclass=dir`, "denied{a}scontext=u:r:a:s0",
	} {
		log := strings.Replace(kernel, "a=b", name, 1) + "\n[    2.1] web: trawcon=u:r:a:s0"
		if got := read(t, p, log); got != strings.Replace(once, "a=b", name, 1) {
			t.Errorf("%s gave %s", name, got)
		}
	}
}

func TestTheCLibraryNamesAProperty(t *testing.T) {
	got := read(t, constructs(t), `avc: denied { read } for name="u:object_r:web_prop:s0" scontext=u:r:web:s0 `+
		"tcontext=u:object_r:web_prop:s0 tclass=file\nE/libc: Access denied finding property \"web.port\"")
	if !strings.Contains(got, "property=web.port") {
		t.Error(got)
	}
}

func TestJudge(t *testing.T) {
	p := constructs(t)
	for access, want := range map[string]Kind{
		"web capability dac_override": Symptom,
		"web capability setuid":       "",
		"rootfs dir write":            Dangerous,
		"rootfs dir search":           "",
		"web_file dir write":          "",
	} {
		words := strings.Fields(access)
		if risk, found := Judge(p, words[0], words[1], words[2]); risk.Kind != want || found != (want != "") {
			t.Errorf("%s is %q", access, risk.Kind)
		}
	}
}

func FuzzLog(f *testing.F) {
	p := constructs(f)
	f.Add(kernel + logcat)
	f.Add(strings.ReplaceAll(plain, "e", "\ne"))
	f.Add(`avc: denied { set } for name=2F6120 scontext=u:r:a tcontext=u:r:b tclass=fi`)
	f.Fuzz(func(t *testing.T, log string) {
		if got := read(t, p, log); strings.ContainsFunc(got, func(r rune) bool { return r < ' ' && r != '\n' }) {
			t.Errorf("a control character reached the terminal: %q", got)
		}
	})
}
