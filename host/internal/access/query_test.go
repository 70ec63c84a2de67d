package access

import (
	"fmt"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/testpolicy"
	"github.com/seinit/seinit/selinux/policydb"
)

func load(t testing.TB, path string) *policydb.Policy {
	t.Helper()
	p, err := policydb.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestQuery(t *testing.T) {
	p := load(t, testpolicy.Compile(t, 33, true))
	for question, want := range map[string]string{
		"web web_file file read":                     "u:r:web:s0 u:object_r:web_file:s0: read=true",
		"httpd app process transition":               "u:r:web:s0 u:r:app:s0: transition=true",
		"web u:object_r:web_file:s1 file read":       "u:r:web:s0 u:object_r:web_file:s1: read=false(logged)",
		"guest:web_r:web:s0 web_file file read":      "guest:web_r:web:s0 guest:object_r:web_file:s0: read=true",
		"guest:web_r:web:s0 app process transition":  "guest:web_r:web:s0 guest:web_r:app:s0: transition=true",
		"guest:web_r:web:s0 init process transition": "guest:web_r:web:s0 u:r:init:s0: transition=false(logged)",
		"web self process transition":                "u:r:web:s0 u:r:web:s0: transition=true",
		"web web_file file { read write }":           "read=true write=false",
		"web web_file file open,rename":              "open=true rename=false(logged)",
		"web web_file file ioctl 0x5401 0x5402 0x5403": "ioctl 0x5401=true ioctl 0x5402=false " +
			"ioctl 0x5403=false(logged)",
		"web web_file file ioctl=0xc0048927": "ioctl 0x8927=true",
		"init log_file file ioctl 7":         "ioctl 0x0007=true",
		"app web_file file ioctl 0x5401":     "ioctl 0x5401=false(logged)",

		"wbe web_file file read":                 "the policy has no type wbe; the nearest name is web",
		"u:webr:web:s0 web_file file read":       "the policy has no role webr; the nearest name is web_r",
		"domain web_file file read":              "domain is an attribute, not a type",
		"web web_file flie read":                 "the policy has no class flie; the nearest name is file",
		"web web_file file READ":                 "no file permission READ; the nearest name is read",
		"web web_file file search":               "(this policy allows whatever it does not declare)",
		"web web_file file read 0x5401":          "must follow the permission ioctl or nlmsg",
		"web web_file file ioctl 0x123456789":    "0x123456789 is no ioctl number",
		"web web_file file { }":                  "name a permission",
		"u:r:web_file:s0 web_file file read":     "role r may not have type web_file",
		"web web_prop property_service ioctl 42": "no property_service permission ioctl",
	} {
		words := strings.Fields(question)
		a, err := Query(p, words[0], words[1], words[2], words[3:])
		got := a.Source + " " + a.Target + ":"
		for _, one := range a.Perms {
			got += fmt.Sprintf(" %s=%t", one.Perm, one.Allowed)
			if one.Audited {
				got += "(logged)"
			}
		}
		switch {
		case err != nil && !strings.Contains(err.Error(), want):
			t.Errorf("%s: %v, want %s", question, err, want)
		case err == nil && (!strings.HasSuffix(got, want) || a.Allowed == strings.Contains(want, "false")):
			t.Errorf("%s: %s, allowed in all: %t; want %s", question, got, a.Allowed, want)
		}
	}
}

func FuzzQuery(f *testing.F) {
	p := load(f, testpolicy.Compile(f, 33, true))
	f.Add("web", "file", "{ read ioctl=0x5401 }")
	f.Fuzz(func(t *testing.T, source, class, perms string) {
		a, err := Query(p, source, "web_file", class, []string{perms})
		if err == nil && (len(a.Perms) == 0 || len(a.Reasons) == 0) {
			t.Errorf("an answer with no permission or no reason: %+v", a)
		}
	})
}
