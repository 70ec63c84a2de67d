package why

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/internal/testenv/wait"
)

// overDefault is the default policy with the given files laid over it.
func overDefault(t *testing.T, files map[string]string) *policy.Built {
	t.Helper()
	dir := t.TempDir()
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	o := policy.Options{Sources: []string{policy.DefaultSource, dir}, ForQuestions: true}
	built, err := policy.Load(wait.Context(t), o)
	if err != nil {
		t.Fatal(err)
	}
	return built
}

// logOf takes lines of the form "SOURCE PERM,... TARGET:CLASS FIELDS".
func logOf(lines ...string) string {
	var log string
	for _, line := range lines {
		words := strings.SplitN(line+" ", " ", 4)
		target, class, _ := strings.Cut(words[2], ":")
		log += denied(strings.ReplaceAll(words[1], ",", " "), words[3], "u:r:"+words[0]+":s0", contextOf(target), class)
	}
	return log
}

type adviceCase struct {
	log  []string
	want string // the output of --te, with ... for the rest of a line
}

// checkAdvice also builds what --te prints, as a user would.
func checkAdvice(t *testing.T, built *policy.Built, cases map[string]adviceCase) {
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			findings, _ := findingsOf(t, built, logOf(c.log...))
			text := TE(findings)
			got, want := strings.Split(strings.TrimSpace(text), "\n"), strings.Split(strings.TrimSpace(c.want), "\n")
			for i := range min(len(got), len(want)) {
				start, end, elided := strings.Cut(want[i], "...")
				if elided && strings.HasPrefix(got[i], start) && strings.Contains(got[i], end) {
					got[i] = want[i]
				}
			}
			if diff := cmp.Diff(want, got); diff != "" {
				t.Errorf("%s\n%s", text, diff)
			}
			files := map[string]string{"added.te": text}
			for line := range strings.Lines(text) {
				file, entry, isLabel := strings.Cut(strings.TrimPrefix(line, "# "), "_contexts: ")
				if isLabel && !strings.Contains(file, " ") {
					files[file+"_contexts"] += entry
				}
			}
			if _, err := built.Try(wait.Context(t), policy.Addition{Files: files}); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestRulesAndWarnings(t *testing.T) {
	t.Parallel()
	built := overDefault(t, map[string]string{"web.te": `
type web, domain;
type quiet, domain;
neverallow web vfat:file watch;
neverallow quiet port:udp_socket name_bind;
neverallowxperm web input_device:chr_file ioctl 0x5412;
`})
	checkAdvice(t, built, map[string]adviceCase{
		"whole actions": {[]string{
			"web set system_prop:property_service property=sys.a", "web write property_socket:sock_file",
			"web create web:tcp_socket", "web read configfs:dir", "web read configfs:file",
		}, `
set_prop(web, system_prop)
net_domain(web)
r_dir_file(web, configfs)`},
		"what the action asks next": {[]string{"web write property_socket:sock_file", "web setgid web:capability"}, `
unix_socket_connect(web, property, init)
allow web self:capability { setgid setuid };`},
		"a set that a neverallow forbids": {[]string{"web read vfat:file"}, `allow web vfat:file read;`},
		"a macro that only a build refuses": {[]string{"quiet create quiet:tcp_socket"}, `
allow quiet self:tcp_socket create_socket_perms;`},
		"an ioctl that needs a list": {[]string{"web ioctl input_device:chr_file ioctlcmd=0x5401"}, `
allow web input_device:chr_file ioctl;
allowxperm web input_device:chr_file ioctl 0x5401;`},
		"a neverallow": {[]string{"web read property_data_file:file"}, `
# No rule: web was denied { read } on property_data_file:file
# a rule is missing
# the neverallow at <default>/sepolicy/domain.te:...property_data_file:file { read write append };
# another domain: ...init
# if the program works without it...dontaudit web property_data_file:file read;`},
		"a symptom among other rights": {[]string{"web dac_override,setuid web:capability"}, `
# No rule: web was denied { dac_override } on web:capability
# a rule is missing
# symptom: ...
# correct the file's owner or mode...
allow web self:capability setuid;`},
		"writing the root": {[]string{`web write rootfs:dir name="/"`}, `
# No rule: ...
# a rule is missing
# dangerous: this writes the root...
# point the program at a folder of its own...`},
	})
}

func TestLabels(t *testing.T) {
	t.Parallel()
	built := overDefault(t, map[string]string{"web.te": "type web, domain;\ntype reader, domain;\n"})
	checkAdvice(t, built, map[string]adviceCase{
		"a device, whose path another record has": {[]string{
			`web read,write device:chr_file name="gpio0" dev="tmpfs" ino=7`,
			`web open device:chr_file path="/dev/a/gpio0" dev="tmpfs" ino=7`,
		}, `
# file_contexts: /dev/a/gpio0 u:object_r:gpio_device:s0
type gpio_device, dev_type;
allow web gpio_device:chr_file rw_file_perms;`},
		"a name that is taken": {[]string{`web read device:chr_file path="/dev/kmem2"`}, `
# file_contexts: /dev/kmem2 u:object_r:kmem_device_2:s0
type kmem_device_2, dev_type;
allow web kmem_device_2:chr_file r_file_perms;`},
		"a folder by its last name": {[]string{`web write system_data_file:dir name="tls" ino=20`}, `
# file_contexts: /data/(.*/)?tls(/.*)? u:object_r:web_data_file:s0
# the log has only the last name...
type web_data_file, file_type, data_file_type;
allow web web_data_file:dir create_dir_perms;
allow web web_data_file:file create_file_perms;`},
		"a folder that two domains use": {[]string{
			`reader open system_data_file:file path="/data/tls/key" dev="vda" ino=21`,
			`web write system_data_file:dir name="tls" dev="vda" ino=20`,
			`web create system_data_file:file name="key"`,
		}, `
# file_contexts: /data/tls(/.*)? u:object_r:web_data_file:s0
type web_data_file, file_type, data_file_type;
allow reader web_data_file:file r_file_perms;
allow web web_data_file:dir create_dir_perms;
allow web web_data_file:file create_file_perms;`},
		"what is created in a shared folder": {[]string{
			`web write system_data_file:dir name="local" ino=12`,
			`web write run_file:dir name="/" ino=1`, `web create run_file:file name="web.pid"`,
		}, `
type web_data_file, file_type, data_file_type;
file_type_auto_trans(web, system_data_file, web_data_file)
use_run(web)`},
		"files of the kernel": {[]string{
			`web read proc:file name="loadavg" dev="proc"`, `web write sysfs:file path="/sys/devices/led/on"`,
		}, `
# genfs_contexts: genfscon proc /loadavg u:object_r:proc_loadavg:s0
type proc_loadavg, fs_type;
allow web proc_loadavg:file r_file_perms;
# genfs_contexts: genfscon sysfs /devices/led/on u:object_r:sysfs_led_on:s0
type sysfs_led_on, fs_type, sysfs_type;
allow web sysfs_led_on:file w_file_perms;`},
		"like names of two domains": {[]string{
			`web write device:chr_file path="/dev/gpio0"`, `reader read device:chr_file path="/dev/gpio1"`,
		}, `
# file_contexts: /dev/gpio0 u:object_r:gpio_device:s0
type gpio_device, dev_type;
allow web gpio_device:chr_file w_file_perms;
# file_contexts: /dev/gpio1 u:object_r:gpio_device_2:s0
type gpio_device_2, dev_type;
allow reader gpio_device_2:chr_file r_file_perms;`},
		"a folder's name in the path of another type": {[]string{
			`web read system_data_file:dir name="a" dev="vda"`,
			`web getattr apk_data_file:file path="/data/app/a/b" dev="vda"`,
		}, `
# file_contexts: /data/(.*/)?a(/.*)? u:object_r:a_data_file:s0
# the log has only the last name...find /data -name 'a'
type a_data_file, file_type, data_file_type;
r_dir_file(web, a_data_file)
allow web apk_data_file:file getattr;`},
		"no path to be had": {[]string{`web write sysfs:file name="on" dev="sysfs"`}, `
# the log has no path that a label can use; look for it with: find /sys -name 'on'
# then add this to genfs_contexts, with the path less /sys: genfscon sysfs PATH u:object_r:sysfs_on:s0
type sysfs_on, fs_type, sysfs_type;
allow web sysfs_on:file w_file_perms;`},
		"a label that the policy has": {[]string{`web read unlabeled:file path="/data/app/a"`}, `
# restorecon -R /data/app/a
allow web apk_data_file:file r_file_perms;`},
		"a property": {[]string{"web set default_prop:property_service property=persist.web.port"}, `
# property_contexts: persist.web.port u:object_r:web_prop:s0
type web_prop, property_type, public_prop;
set_prop(web, web_prop)`},
		"a program of init's": {[]string{`init execute_no_trans system_file:file path="/system/bin/my-d"`}, `
# file_contexts: /system/bin/my-d u:object_r:my_d_exec:s0
type my_d, domain;
type my_d_exec, exec_type, file_type;
init_daemon_domain(my_d)`},
		"a name that m4 would act on": {[]string{"web read device:chr_file path=2F6465762F6120602723"}, `
# file_contexts: /dev/a\x20\x60\x27\x23 u:object_r:a_device:s0
type a_device, dev_type;
allow web a_device:chr_file r_file_perms;`},
	})
}
