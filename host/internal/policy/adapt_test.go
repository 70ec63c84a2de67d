package policy

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/wait"
)

// hasNewCompiler reports whether checkpolicy is 3.8 or later, which writes version 34.
func hasNewCompiler(t *testing.T) bool {
	t.Helper()
	out, err := exec.CommandContext(wait.Context(t), "checkpolicy", "-V").Output()
	if err != nil {
		t.Fatal(err)
	}
	return string(out) >= "34"
}

func TestNetlinkRulesBuildWithAnyCompiler(t *testing.T) {
	netlink := files{
		"security_classes":    "class netlink_route_socket",
		"access_vectors":      "class netlink_route_socket { nlmsg nlmsg_read }",
		"policy_capabilities": "policycap netlink_xperm;",
		"a.te": "allow init self:netlink_route_socket { nlmsg nlmsg_read };\n" +
			"allowxperm init self:netlink_route_socket\n nlmsg { 0x12 }; reads(init, secret)\n",
		"modules/a.cil": "(allowx init self (nlmsg netlink_route_socket (0x16)))\n",
	}
	o := options(t, netlink)
	if !ask(t, build(t, o)["sepolicy"], "secret", "read").Allowed {
		t.Error("the rule beside the netlink rule was lost")
	}
	got := findings(t, o)
	for _, want := range []string{
		"policy_capabilities:1: warning: the installed checkpolicy is too old for the capability netlink_xperm",
		"a.te:2: warning: the installed checkpolicy is older than 3.8",
		"a.cil:1: warning: the installed checkpolicy is older than 3.8",
	} {
		if strings.Contains(got, want) == hasNewCompiler(t) {
			t.Errorf("only an older compiler should warn %q; got %q", want, got)
		}
	}
}

func TestConditionalXpermsAreNeverLeftOut(t *testing.T) {
	o := options(t, files{
		"a.te": "bool on true;\nif (on) { allow init notes:file { ioctl }; } else {\n" +
			"allowxperm init notes:file ioctl 0x12;\n}\nallowxperm init secret:file ioctl 0x12;",
	})
	want := "a.te:3: error: " + conditionalRefusal
	if got := findings(t, o); !strings.HasSuffix(got, want) {
		t.Errorf("in version 30: %q", got)
	}
	o.Version = 34
	if got := findings(t, o); (got == "") != hasNewCompiler(t) {
		t.Errorf("in version 34: %q", got)
	}
}

func TestIoctlNumbersOf32Bits(t *testing.T) {
	const rule = "allowxperm init notes:file ioctl { 0xc0306201 0x80081270-0x80081272 };"
	built := load(t, options(t, files{"a.te": rule}))
	for command, want := range map[uint16]bool{0x6201: true, 0x1271: true, 0x1273: false, 0xc030: false} {
		got, err := built.Policy.AllowsIoctl("u:r:init:s0", "u:object_r:notes:s0", "file", command)
		if got != want || err != nil {
			t.Errorf("%#x: got %t, %v", command, got, err)
		}
	}
	if conf := string(built.Files[confName]); !strings.Contains(conf, "0x00006201 0x00001270-0x00001272") {
		t.Error("policy.conf has numbers that a newer checkpolicy refuses")
	}
}

func TestIoctlRulesOfAndroid6(t *testing.T) {
	built := load(t, options(t, files{"a.te": "allow init notes:{ file } { 0x5411\n { 0x8910-0x8912 } };"}))
	for command, want := range map[uint16]bool{0x5411: true, 0x8911: true, 0x5412: false} {
		got, err := built.Policy.AllowsIoctl("u:r:init:s0", "u:object_r:notes:s0", "file", command)
		if got != want || err != nil {
			t.Errorf("%#x: got %t, %v", command, got, err)
		}
	}
}

func TestWarningsOfTheToolsArePassedOn(t *testing.T) {
	const glblub = "\ndefault_range file glblub;"
	for name, c := range map[string]struct {
		device files
		want   string
	}{
		"checkpolicy": {files{"access_vectors": glblub}, "device/access_vectors:2: warning: checkpolicy: "},
		"secilc": {files{"access_vectors": glblub, "modules/a.cil": "(type a)"},
			"device/access_vectors:2: warning: secilc: "},
		"m4": {files{"a.te": "errprint(`do not use this macro\n')"}, "warning: m4: do not use this macro"},
	} {
		t.Run(name, func(t *testing.T) {
			if got := findings(t, options(t, c.device)); !strings.Contains(got, c.want) {
				t.Errorf("got %q", got)
			}
		})
	}
}
