package why

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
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

func explain(t *testing.T, p *policydb.Policy, log string) string {
	t.Helper()
	r := NewReport(p)
	problems, err := r.Read("log", strings.NewReader(log))
	if err != nil {
		t.Fatal(err)
	}
	var b strings.Builder
	for _, f := range r.Findings() {
		b.WriteString(f.String())
	}
	return b.String() + problems.Error()
}

func denied(perms, detail, source, target, class string) string {
	return fmt.Sprintf("avc:  denied  { %s } for %s scontext=%s tcontext=%s tclass=%s permissive=0\n",
		perms, detail, source, target, class)
}

const (
	web     = "u:r:web:s0"
	webFile = "u:object_r:web_file:s0"
)

func TestCauses(t *testing.T) {
	p := constructs(t)
	for log, want := range map[string]string{
		denied("read create", `pid=1 name="a"`, web, webFile, "file") +
			denied("setattr", `pid=2 path=2F6120621B`, web, webFile, "file"): `
web was denied { read } on web_file:file
  seen: name=a
  why:  this policy allows it, so another was in force when it was logged
web was denied { create setattr } on web_file:file, 2 times
  seen: name=a
        path="/a b\x1b"
  why:  a rule is missing
  fix:  allow web web_file:file { create setattr };
`,
		strings.Replace(denied("ptrace", "", web, web, "process"), "permissive=0", "permissive=1", 1): `
web was denied { ptrace } on web:process (permissive, so it went ahead)
  why:  a rule is missing
  fix:  allow web self:process ptrace;
`,
		denied("write", "", web, webFile, "file"): `
web was denied { write } on web_file:file
  why:  boolean web_writes is off
  fix:  setsebool web_writes on
`,
		denied("write", "", web, "u:object_r:log_file:s0", "file"): `
web was denied { write } on log_file:file
  why:  the rule for it depends on lockdown and web_logs, and the system did not have the default value
  fix:  setsebool lockdown off
        setsebool web_logs on
`,
		denied("read getattr", "", "u:r:app:s0", webFile+":c1", "file"): `
app was denied { getattr read } on web_file:file
  why:  a rule is missing
        a constraint forbids it: mlsconstrain file ... (l1 dom l2 or t1 == trusted);
  fix:  no allow rule overrides a constraint: change one of the two contexts, or give a type an attribute that it exempts
        source u:r:app:s0, target u:object_r:web_file:s0:c1
        and add: allow app web_file:file { getattr read };
`,
		denied("ioctl", "ioctlcmd=0x5403", web, webFile, "file") +
			denied("ioctl", "ioctlcmd=5402", web, webFile, "file"): `
web was denied { ioctl } on web_file:file, 2 times
  seen: ioctlcmd=0x5403
        ioctlcmd=5402
  why:  ioctl is allowed, but no allowxperm rule lists this command
  fix:  allowxperm web web_file:file ioctl { 0x5402 0x5403 };
`,
		denied("transition", "", "u:web_r:web:s0", "u:r:app:s0", "process"): `
web was denied { transition } on app:process
  why:  no rule allows the change from role web_r to role r
  fix:  allow web_r r;
`,
		denied("unlink", "", "u:r:child:s0", "u:object_r:child_file:s0", "file"): `
child was denied { unlink } on child_file:file
  why:  typebounds limits child to what parent may do, and that is denied too
  fix:  allow the bounding type the same access
`,
		denied("read", "", "u:r:gone:s0", webFile, "file"): `
gone was denied { read } on web_file:file
  why:  the log comes from another policy: invalid context u:r:gone:s0: the policy has no type gone
`,
		denied("write", `name="gpio.0"`, web, "u:object_r:device:s0", "chr_file"): `
web was denied { write } on device:chr_file
  seen: name=gpio.0
  why:  a rule is missing
        device is a fallback label, so a rule would open all that has it
  fix:  policy: type gpio_device, dev_type;
        file_contexts: /dev/(.*/)?gpio\.0 u:object_r:gpio_device:s0
        policy: allow web gpio_device:chr_file write;
  or:   allow web device:chr_file write;
`,
		denied("set", "property=persist.web.port", "u:r:app:s0", "u:object_r:default_prop:s0", "property_service"): `
app was denied { set } on default_prop:property_service
  seen: property=persist.web.port
  why:  a rule is missing
        default_prop is a fallback label, so a rule would open all that has it
  fix:  property_contexts: persist.web.port u:object_r:web_prop:s0
        policy: allow app web_prop:property_service set;
  or:   allow app default_prop:property_service set;
`,
	} {
		if diff := cmp.Diff(want[1:], explain(t, p, log)); diff != "" {
			t.Errorf("%s%s", log, diff)
		}
	}
}

func TestLabelsAreProposed(t *testing.T) {
	p := constructs(t)
	for _, c := range []struct{ perm, detail, source, target, class, fix string }{
		{"read", `path="/data/a" trawcon="u:object_r:old:s0"`, "web", "unlabeled", "file",
			"restorecon -R /data/a"},
		{"execute_no_trans", `path="/system/bin/my-d"`, "init", "system_file", "file",
			"/system/bin/my-d u:object_r:my_d_exec:s0"},
		{"entrypoint", `path="/system/bin/httpd"`, "web", "system_file", "file",
			"/system/bin/httpd u:object_r:web_exec:s0"},
		{"add_name", `name="x"`, "web", "system_data_file", "dir", "/data/web(/.*)? u:object_r:web_data_file:s0"},
		{"write", `path="/sys/led"`, "web", "sysfs", "file", "/sys/led u:object_r:sysfs_led:s0"},
		{"write", `path="/proc/sys/a"`, "web", "proc", "file", "genfscon proc /sys/a u:object_r:proc_a:s0"},
		{"search", `name="data"`, "web", "system_data_file", "dir", "fix:  allow web system_data_file:dir search;"},
	} {
		got := explain(t, p, denied(c.perm, c.detail, "u:r:"+c.source+":s0", "u:object_r:"+c.target+":s0", c.class))
		if !strings.Contains(got, c.fix+"\n") {
			t.Errorf("no %q in:\n%s", c.fix, got)
		}
	}
}

func TestEveryKindOfLog(t *testing.T) {
	p := constructs(t)
	const contexts = "scontext=u:r:app:s0 tcontext=u:object_r:web_prop:s0 tclass=property_service"
	const plain = "avc:  denied  { set } for property=a pid=3 " + contexts + " permissive=0"
	utf16 := func(bom unicode.BOMPolicy, text string) string {
		encoded, err := unicode.UTF16(unicode.LittleEndian, bom).NewEncoder().String(text)
		if err != nil {
			t.Fatal(err)
		}
		return encoded
	}
	want := explain(t, p, plain)
	if !strings.Contains(want, "allow app web_prop:property_service set;") {
		t.Fatal(want)
	}
	for name, log := range map[string]string{
		"dmesg":       "[    1.5] boot\n[    2.000000] audit: type=1400 audit(1.2:3): " + plain + "\n",
		"Android 4.4": "<3>[ 5.0] avc:  denied  { set } for property=a " + contexts + "\r\n",
		"logcat": "01-02 03:04:05.678  1  1 W init : type=1400 audit(0.0:4): " +
			"avc: denied { set } for property=a " + contexts + " permissive=0 app=a.b\n",
		"audit log": "type=USER_AVC msg=audit(1.2:3): pid=1 subj=u:r:init:s0 " +
			"msg='avc:  denied  { set } for property=a " + contexts + "'\x1dUID=\"root\"\n",
		"granted":     strings.Replace(plain, "denied", "granted", 1) + "\n" + plain,
		"pasted":      strings.ReplaceAll(plain, "  ", "\u00a0 "),
		"UTF-16":      utf16(unicode.UseBOM, "策略\r\n"+plain+"\r\n"),
		"bare UTF-16": utf16(unicode.IgnoreBOM, "x\r\n"+plain+"\r\n"),
		"noise":       "caf\xe9\x00\x00" + strings.Repeat("x", 1<<20) + "\r" + plain + "\rmore",
	} {
		if got := explain(t, p, log); got != want {
			t.Errorf("%s:\n%s", name, got)
		}
	}
	if got := explain(t, p, "\n"+plain[:60]); !strings.HasPrefix(got, "log:2: warning: this denial is cut short") {
		t.Errorf("a cut line gave %q", got)
	}
}

func TestAddReturnsOnlyNews(t *testing.T) {
	r := NewReport(constructs(t))
	for i, c := range []struct{ perm, want string }{{"create", "create"}, {"create", ""}, {"rename", "create rename"}} {
		news, err := r.Add(denied(c.perm, "", web, webFile, "file"))
		got := ""
		for _, f := range news {
			got += strings.Join(f.Perms, " ")
		}
		if got != c.want || err != nil {
			t.Errorf("line %d gave %q, %v", i+1, got, err)
		}
	}
}

func TestLimitOnFindings(t *testing.T) {
	var log strings.Builder
	for i := range maxFindings + 5 {
		log.WriteString(denied("read", "", fmt.Sprintf("u:r:t%d:s0", i), webFile, "file"))
	}
	got := explain(t, constructs(t), log.String())
	if !strings.HasSuffix(got, "log:10001: error: more than 10000 different denials; the rest are not explained") {
		t.Errorf("ends in %q", got[len(got)-200:])
	}
}

func FuzzLog(f *testing.F) {
	p := constructs(f)
	f.Add(denied("ioctl write", `path=2F6120 ioctlcmd=0x5403`, web, webFile, "file"))
	f.Add(denied("write", `name="a"`, web, "u:object_r:device:s0", "chr_file"))
	f.Add(denied("set", "property=ctl.a", web, "u:object_r:default_prop:s0", "property_service"))
	f.Fuzz(func(t *testing.T, log string) {
		if got := explain(t, p, log); strings.ContainsFunc(got, func(r rune) bool { return r < ' ' && r != '\n' }) {
			t.Errorf("a control character reached the terminal: %q", got)
		}
	})
}
