package macro

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/internal/testenv/wait"
)

// load builds the default policy with macros of the user's own, and reads it back as a built folder.
func load(t *testing.T) *Book {
	t.Helper()
	own, out := t.TempDir(), t.TempDir()
	for name, text := range map[string]string{
		"web.te": "type web, domain;\n",
		"te_macros": "define(`write_klog', `')\n" +
			"define(`use_input', `allow $1 input_device:chr_file r_file_perms; allow $1 tty_device:chr_file ioctl;')\n",
	} {
		if err := os.WriteFile(filepath.Join(own, name), []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	ctx := wait.Context(t)
	built, err := policy.Load(ctx, policy.Options{Sources: []string{"../../../rootfs/sepolicy", own}, DryKeys: true})
	if err == nil {
		err = built.Write(out)
	}
	if err == nil {
		binary := policy.Input{Paths: []string{filepath.Join(out, "sepolicy")}}
		built, err = policy.Load(ctx, policy.Options{Input: binary})
	}
	if err != nil {
		t.Fatal(err)
	}
	book, err := Load(ctx, built)
	if err != nil {
		t.Fatal(err)
	}
	return book
}

// word takes accesses of web such as "port:tcp_socket:name_bind".
func word(b *Book, wanted string, accept func(Statement) bool) string {
	var accesses []Access
	for access := range strings.FieldsSeq(wanted) {
		parts := strings.Split(access, ":")
		accesses = append(accesses, Access{"web", parts[0], parts[1], parts[2]})
	}
	var lines []string
	for _, s := range b.Word(accesses, accept) {
		lines = append(lines, s.Text)
	}
	return strings.Join(lines, " ")
}

func TestWord(t *testing.T) {
	b := load(t)
	b.Declare("web_prop", "property_type")
	for wanted, want := range map[string]string{
		"vfat:file:read":                                  "allow web vfat:file r_file_perms;",
		"vfat:file:getattr":                               "allow web vfat:file getattr;",
		"vfat:file:read vfat:file:write":                  "allow web vfat:file rw_file_perms;",
		"vfat:file:create vfat:file:link":                 "allow web vfat:file { create_file_perms link };",
		"vfat:file:execute":                               "allow web vfat:file rx_file_perms;",
		"vfat:dir:write":                                  "allow web vfat:dir w_dir_perms;",
		"vfat:dir:read":                                   "allow web vfat:dir r_dir_perms;",
		"vfat:dir:read vfat:file:open":                    "r_dir_file(web, vfat)",
		"web:rawip_socket:create":                         "allow web self:rawip_socket create_socket_perms;",
		"web_prop:file:read":                              "get_prop(web, web_prop)",
		"web:tcp_socket:create port:tcp_socket:name_bind": "net_domain(web)",
		"web_prop:property_service:set property_socket:sock_file:write": "set_prop(web, web_prop)",

		"zygote_socket:sock_file:write zygote:unix_stream_socket:connectto": "unix_socket_connect(web, zygote, zygote)",

		"input_device:chr_file:read tty_device:chr_file:ioctl": "use_input(web)",
		"input_device:chr_file:read":                           "allow web input_device:chr_file r_file_perms;",
		"kmsg_device:chr_file:write":                           "allow web kmsg_device:chr_file w_file_perms;",
	} {
		if got := word(b, wanted, nil); got != want {
			t.Errorf("%s gave %q, want %q", wanted, got, want)
		}
	}
	noIoctl := func(s Statement) bool {
		return !slices.ContainsFunc(s.Grants, func(a Access) bool { return a.Perm == "ioctl" })
	}
	if got := word(b, "vfat:file:read", noIoctl); got != "allow web vfat:file read;" {
		t.Errorf("a set that was turned down gave %q", got)
	}
	got := word(None(b.policy), "web_prop:property_service:set", nil)
	if got != "allow web web_prop:property_service set;" {
		t.Errorf("a policy without macros gave %q", got)
	}
}
