package policydb_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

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

// The verdicts themselves are proved against the kernel in test/policy. This pins down the reasons given.
func TestReasons(t *testing.T) {
	p := constructs(t)
	for _, c := range []struct{ query, want string }{
		{"u:r:www:s0 u:object_r:web_file:s0 file read",
			"true allow web web_file:file read;"},
		{"u:r:web:s0 u:object_r:log_file:s0 file write",
			"true if (web_logs && !lockdown) { allow web log_file:file write; }"},
		{"u:r:app:s0 u:object_r:web_file:s0 file read",
			"false no rule allows app web_file:file read"},
		{"u:r:web:s0 u:object_r:web_file:s0 file write",
			"false boolean web_writes is off: if (web_writes) { allow web web_file:file write; }"},
		{"u:r:web:s0 u:object_r:log_file:s0 file unlink",
			"false boolean lockdown is off and boolean web_writes is off: " +
				"if (web_writes && lockdown) { allow web log_file:file unlink; }"},
		{"u:r:web:s0 u:object_r:log_file:s0 wide p3",
			"false boolean web_writes is off: if (web_writes ^ web_logs) { } else { allow domain log_file:wide p3; }"},
		{"u:r:web:s0 u:object_r:web_file:s0:c1 file read",
			"false a constraint forbids it: mlsconstrain file read (l1 dom l2 or t1 == trusted);"},
		{"u:r:app:s0 u:object_r:web_file:s1 file read",
			"false no rule allows app web_file:file read; " +
				"a constraint forbids it: mlsconstrain file read (l1 dom l2 or t1 == trusted);"},
		{"u:r:web:s0 guest:web_r:app:s0 sides deep",
			"false a constraint forbids it: " +
				"constrain sides deep " +
				"(u1 == u2 and (r1 == r2 or (not (t1 == t2) and (t1 == trusted or t2 == file_type))));"},
		{"u:web_r:web:s0 u:r:app:s0 process transition",
			"false no rule allows the change from role web_r to role r"},
		{"u:r:child:s0 u:object_r:child_file:s0 file unlink",
			"false typebounds limits child to what parent may do, and that is denied too"},
		{"u:r:web:s0 u:r:web:s0 file raed",
			"true the policy has no permission raed in class file, and allows what it does not declare"},
		{"u:r:web:s0 u:r:web:s0 bpf map_read",
			"true the policy has no class bpf, and allows what it does not declare"},
	} {
		q := strings.Fields(c.query)
		v, err := p.Check(q[0], q[1], q[2], q[3])
		if got := fmt.Sprint(v.Allowed, " ", v); err != nil || got != c.want {
			t.Errorf("%s:\n got %s (%v)\nwant %s", c.query, got, err, c.want)
		}
	}
}

func TestProposedBooleansWorkAndLeaveThePolicyAlone(t *testing.T) {
	p := constructs(t)
	check := func(p *policydb.Policy) policydb.Verdict {
		v, err := p.Check("u:r:web:s0", "u:object_r:log_file:s0", "file", "unlink")
		if err != nil {
			t.Fatal(err)
		}
		return v
	}
	if !check(p.WithBooleans(check(p).Reasons[0].Booleans)).Allowed {
		t.Error("still denied with the proposed booleans")
	}
	if check(p).Allowed || p.Booleans()["lockdown"] {
		t.Error("WithBooleans changed the original")
	}
}

func TestContexts(t *testing.T) {
	p := constructs(t)
	for context, want := range map[string]string{
		"u:r:httpd:public:c2,red,c1,c5-s1:c0.c69": "u:r:web:s0:c0.c2,c5-s1:c0.c69",
		"guest:object_r:web:secret:c62.c63":       "guest:object_r:web:s2:c62,c63",
		"":                                        `invalid context "": its form must be user:role:type:level`,
		"u:r:web":                                 "its form must be user:role:type:level",
		"x:r:web:s0":                              "the policy has no user x",
		"u:x:web:s0":                              "the policy has no role x",
		"u:r:w\x1bb:s0":                           `the policy has no type "w\x1bb"`,
		"u:r:domain:s0":                           "domain is an attribute, not a type",
		"u:r:web_file:s0":                         "role r may not have type web_file",
		"guest:r:web:s0":                          "user guest may not have role r",
		"u:r:web:s9":                              "the policy has no sensitivity s9",
		"u:r:web:s0:c70":                          "the policy has no category c70",
		"u:r:web:s0:c3.c1":                        "the categories c3.c1 do not go upwards",
		"u:object_r:web:s2:c9":                    "sensitivity s2 may not have these categories",
		"u:r:web:s1-s0":                           "the high level does not dominate the low one",
		"u:r:web:s2":                              "the level is outside the range of user u",
	} {
		got, err := p.Canonical(context)
		if err != nil {
			got = err.Error()
		}
		if !strings.HasSuffix(got, want) || (err == nil) != (p.CheckContext(context) == nil) {
			t.Errorf("%q: got %q, want %q", context, got, want)
		}
	}
}

func TestIoctls(t *testing.T) {
	p := constructs(t)
	for command, want := range map[uint16]bool{
		0x5401: true, 0x5402: false, 0x5501: false, 0x8900: true, 0x89ff: true, 0x8a00: false,
	} {
		got, err := p.AllowsIoctl("u:r:web:s0", "u:object_r:web_file:s0", "file", command)
		if got != want || err != nil {
			t.Errorf("%#x: got %t, %v", command, got, err)
		}
	}
	if got, err := p.AllowsIoctl("u:r:init:s0", "u:object_r:log_file:s0", "file", 0x5402); !got || err != nil {
		t.Errorf("with no allowxperm rule: got %t, %v", got, err)
	}
}

func TestListings(t *testing.T) {
	p := constructs(t)
	unlabeled, _ := p.InitialContext("unlabeled")
	_, hasPort := p.InitialContext("port")
	booleans := map[string]bool{"web_writes": false, "web_logs": true, "lockdown": false}
	for name, c := range map[string]struct{ got, want any }{
		"version":                       {p.Version(), 33},
		"unknown permissions":           {p.AllowsUnknown(), true},
		"permissive types":              {p.PermissiveTypes(), []string{"loose"}},
		"types of an attribute":         {p.TypesOf("trusted"), []string{"init", "kernel", "loose"}},
		"types of a type":               {p.TypesOf("web"), []string(nil)},
		"booleans":                      {p.Booleans(), booleans},
		"an initial context":            {unlabeled, "u:object_r:unlabeled:s0"},
		"an undeclared initial context": {hasPort, false},
		"an alias is a type":            {p.HasType("www"), true},
		"an attribute is no type":       {p.HasType("domain"), false},
		"an unused attribute":           {p.IsAttribute("unused"), true},
		"a type is no attribute":        {p.IsAttribute("web"), false},
		"an attribute of an alias":      {p.HasAttribute("www", "domain"), true},
		"an attribute of another type":  {p.HasAttribute("web", "trusted"), false},
		"a type as its own attribute":   {p.HasAttribute("web", "web"), false},
		"an inherited permission":       {p.HasPermission("dir", "read"), true},
		"another class's permission":    {p.HasPermission("dir", "entrypoint"), false},
		"the empty permission":          {p.HasPermission("dir", ""), false},
	} {
		if diff := cmp.Diff(c.want, c.got); diff != "" {
			t.Errorf("%s:\n%s", name, diff)
		}
	}
}
