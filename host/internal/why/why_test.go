package why

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/internal/testenv/testpolicy"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/textfile"
)

func loadBinary(t testing.TB, path string) *policy.Built {
	t.Helper()
	built, err := policy.Load(wait.Context(t), policy.Options{Input: policy.Input{Paths: []string{path}}})
	if err != nil {
		t.Fatal(err)
	}
	return built
}

func constructs(t testing.TB) *policy.Built { return loadBinary(t, testpolicy.Compile(t, 33, true)) }

func findingsOf(t *testing.T, built *policy.Built, log string) ([]Finding, textfile.Problems) {
	t.Helper()
	r := NewReport(built)
	problems, err := r.Read("log", strings.NewReader(log))
	if err != nil {
		t.Fatal(err)
	}
	findings, err := r.Findings(wait.Context(t))
	if err != nil {
		t.Fatal(err)
	}
	return findings, problems
}

func explain(t *testing.T, built *policy.Built, log string) string {
	t.Helper()
	findings, problems := findingsOf(t, built, log)
	var b strings.Builder
	for _, f := range findings {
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
  warn: dangerous: a tracer can do all that the traced process may
  fix:  debug on a debug system, from its shell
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
  fix:  policy: allow app web_file:file { getattr read };
        no allow rule overrides a constraint: change one of the two contexts, ` +
			`or give a type an attribute that it exempts
        source u:r:app:s0, target u:object_r:web_file:s0:c1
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
	} {
		if diff := cmp.Diff(want[1:], explain(t, p, log)); diff != "" {
			t.Errorf("%s%s", log, diff)
		}
	}
}

func TestAddReturnsOnlyNews(t *testing.T) {
	r := NewReport(constructs(t))
	for i, c := range []struct{ perm, want string }{{"create", "create"}, {"create", ""}, {"rename", "create rename"}} {
		news, err := r.Add(wait.Context(t), denied(c.perm, "", web, webFile, "file"))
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

func FuzzAdvice(f *testing.F) {
	p := constructs(f)
	f.Add(denied("ioctl write", `path=2F6120 ioctlcmd=0x5403`, web, webFile, "file"))
	f.Add(denied("write", `name="a"`, web, "u:object_r:device:s0", "chr_file"))
	f.Add(denied("set", "property=ctl.a", web, "u:object_r:default_prop:s0", "property_service"))
	f.Add(denied("write", `name="a" ino=9`, web, "u:object_r:system_data_file:s0", "dir"))
	f.Add(denied("read", `path="/proc/1/a"`, web, "u:object_r:proc:s0", "file"))
	f.Fuzz(func(t *testing.T, log string) {
		if got := explain(t, p, log); strings.ContainsFunc(got, func(r rune) bool { return r < ' ' && r != '\n' }) {
			t.Errorf("a control character reached the terminal: %q", got)
		}
	})
}

func TestNetlinkMessage(t *testing.T) {
	built := overDefault(t, map[string]string{"web.te": `
type web, domain;
allow web self:netlink_route_socket { ioctl nlmsg };
allowxperm web self:netlink_route_socket ioctl 0x12;
`})
	got := explain(t, built, logOf("web nlmsg web:netlink_route_socket nl-msgtype=18"))
	if !strings.Contains(got, "allowxperm web self:netlink_route_socket nlmsg 0x12;") {
		t.Error(got)
	}
}
