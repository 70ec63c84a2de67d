package learn

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/internal/testenv/must"
)

const services = `service a /system/bin/a
    socket talk stream 0666
service b /system/bin/b
service keys /system/bin/keys
    oneshot
on post-fs-data
    mkdir /data/a
    mkdir /data/a/db
    mkdir /data/tls
    mkdir /data/ssh
    mkdir /data/spool
    write /data/settings ""
`

type decision struct {
	files         map[string]string
	grant, refuse []string
	run           func(a *kernel)

	rights   []string // each with its outcome
	verdicts string
	holds    map[string]string // a part of a file
}

var decisions = map[string]decision{
	"each keeps its own data": {
		run: func(a *kernel) {
			a.create("/data/a/db/x", "file")
			a.create("/var/lib/a b", "dir")
			a.as("b").create("/data/b", "dir")
			a.as("b").create("/data/b/deep", "dir")
			a.as("b").create("/data/b/deep/y", "file")
			a.as("b").read("/data/settings")
		},
		verdicts: `a may file unlink /data/a/db/x
			a may dir add_name /data/a
			a may dir add_name /var/lib/a b
			b may file write /data/b/deep/y
			b may file read /data/settings
			b may-not file write /data/settings
			b may-not file read /data/a/db/x
			a may-not file read /data/b/deep/y
			b may-not dir write system_data_file
			b may-not file write system_data_file
			a may-not dir write var_file`,
		holds: map[string]string{
			foldersFile: "on post-fs-data\n    mkdir /data/b 0750 root root\n    mkdir /var/lib/a\\ b 0750 root root\n",
		},
	},
	"a oneshot makes keys for two daemons": {
		run: func(a *kernel) {
			a.as("keys").create("/data/tls/key", "file")
			a.as("keys").create("/data/ssh/key", "file")
			a.read("/data/tls/key")
			a.as("b").read("/data/ssh/key")
		},
		verdicts: `keys may file create /data/tls/key
			a may file read /data/tls/key
			b may file read /data/ssh/key
			a may-not file write /data/tls/key
			a may-not file read /data/ssh/key
			b may-not file read /data/tls/key`,
	},
	"two daemons' keys lie in one folder": {
		run: func(a *kernel) {
			a.as("keys").create("/data/tls/web.key", "file")
			a.read("/data/tls/web.key")
			a.read("/data/tls/ca")
			a.as("b").read("/data/tls/ssh/key")
			a.as("b").read("/data/tls/ca")
		},
		verdicts: `keys may file create /data/tls/web.key
			a may file read /data/tls/web.key
			b may file read /data/tls/ssh/key
			a may file read /data/tls/ca
			b may file read /data/tls/ca
			a may-not file read /data/tls/ssh/key
			b may-not file read /data/tls/web.key
			b may-not file read /data/tls/other`,
		holds: map[string]string{
			"sepolicy/b.te": `common_tls_data_file:{ dir notdevfile_class_set } b_data_file "ssh";`,
		},
	},
	"keys that are renamed into one folder cannot be told apart": {
		run: func(a *kernel) {
			for _, name := range []string{"web.key", "ssh.key"} {
				a.as("keys").touch("/data/tls", "dir", "search write")
				a.as("keys").log("system_data_file", "dir", "add_name", "name="+auditText(name))
			}
			a.read("/data/tls/web.key")
			a.as("b").read("/data/tls/ssh.key")
		},
		rights: []string{"b:a_data_file withheld"},
	},
	"two daemons' keys lie in the image": {
		files: map[string]string{"system/etc/ssl/private/a.pem": "", "system/etc/b.key": "", "system/etc/a.conf": ""},
		run: func(a *kernel) {
			a.read("/system/etc/ssl/private/a.pem")
			a.read("/system/etc/a.conf")
			a.as("b").read("/system/etc/b.key")
		},
		verdicts: `a may file read /system/etc/ssl/private/a.pem
			b may file read /system/etc/b.key
			b may file read /system/etc/a.conf
			a may-not file read /system/etc/b.key
			b may-not file read /system/etc/ssl/private/a.pem`,
	},
	"two daemons use one key": {
		run: func(a *kernel) {
			a.read("/data/tls/key")
			a.as("b").read("/data/tls/key")
			a.as("b").read("/data/tls/ca")
		},
		verdicts: "b may file read /data/tls/key",
	},
	"a daemon only reads its folder in /var": {
		files: map[string]string{"var/lib/a/key": "", "var/lib/misc/table": ""},
		run: func(a *kernel) {
			a.read("/var/lib/a/key")
			a.read("/var/lib/misc/table")
		},
		verdicts: `a may file read /var/lib/a/key
			b may-not file read /var/lib/a/key
			b may file read /var/lib/misc/table`,
	},
	"a daemon changes its root": {
		run: func(a *kernel) {
			const dir = "/data/spool"
			a.files[dir] = listedFile{inode: inodeNumber(dir), kind: "dir"}
			a.log("system_data_file", "dir", "read open", `path="/" ino=`+inodeNumber(dir))
			a.touch(dir, "dir", "search")
			a.log("system_data_file", "file", "write open", `path="/.part" ino=77`)
		},
		verdicts: `a may file write /data/spool/.part
			a may dir read /data/spool
			a may-not dir read system_data_file`,
	},
	"files in shared folders get their maker's type": {
		run: func(a *kernel) {
			a.create("/run/a.pid", "file")
			a.create("/tmp/x7Tq", "file")
			a.as("b").create("/run/b.pid", "file")
			a.as("b").create("/var/log/b.log", "file")
			a.create("/data/spool/one", "file")
			a.as("b").create("/data/spool/two", "file")
			a.as("b").log("tmpfs", "file", "write", `name="memfd:x" ino=1`)
		},
		verdicts: `a may file write /run/a.pid
			a may file write a_tmp_file
			b may file write b_tmp_file
			a may file write /data/spool/one
			b may file write /data/spool/two
			a may-not file read /data/spool/two
			b may-not file read /run/a.pid
			a may-not file write run_file
			a may-not file write tmp_file
			b may-not file write tmpfs
			a may dir add_name /run
			b may dir add_name /var/log
			a may file unlink /run/a.pid
			b may-not file unlink /run/a.pid
			b may-not file rename /run/b.pid
			a may-not file create shared_run_dir
			a may-not dir write /run/unlisted
			a may-not dir write /tmp/unlisted
			b may-not dir write /var/log/unlisted
			a may-not dir write system_data_file`,
		holds: map[string]string{
			"sepolicy/a.te": `domain shared_run_dir:{ dir notdevfile_class_set } a_run_file "a.pid";`,
		},
	},
	"a folder is shared already": {
		files: map[string]string{"sepolicy/file_contexts": "/run u:object_r:shared_run_dir:s0\n"},
		run: func(a *kernel) {
			a.touch("/run", "dir", "search write")
			a.log("shared_run_dir", "dir", "add_name", `name="a.pid"`)
			a.log("shared_run_dir", "file", "create", `name="a.pid"`)
			a.log("shared_run_dir", "file", "write open", `path="/run/a.pid" ino=9`)
		},
		verdicts: `a may file create a_run_file
			a may dir add_name /run
			a may-not file create shared_run_dir`,
	},
	"a rule of the user's needs /run to keep its fallback type": {
		files: map[string]string{
			"sepolicy/file_contexts": "/system/bin/b u:object_r:b_exec:s0\n",
			"sepolicy/b.te": "type b, domain;\ntype b_exec, file_type;\ninit_daemon_domain(b)\n" +
				"private_files(b, run_file, b_run_file)\n",
		},
		run:    func(a *kernel) { a.create("/run/a.pid", "file") },
		rights: []string{"a:run_file withheld"},
	},
	"one talks to another": {
		run: func(a *kernel) {
			a.log("port", "tcp_socket", "name_bind", "src=80")
			a.log("port", "udp_socket", "name_bind", "src=53")
			a.log("a", "tcp_socket", "create", "")
			a.create("/data/a/control", "sock_file")
			b := a.as("b")
			b.log("port", "tcp_socket", "name_connect", "dest=80")
			b.log("port", "tcp_socket", "name_connect", "dest=443")
			b.log("port", "tcp_socket", "name_connect", "dest=40123")
			b.touch("/dev/socket/talk", "sock_file", "write")
			b.touch("/data/a/control", "sock_file", "write")
			b.log("a", "unix_stream_socket", "connectto", "")
			b.log("adbd", "dir", "search", `name="97" ino=5`)
		},
		verdicts: `a may tcp_socket name_bind a_port
			b may tcp_socket name_connect a_port
			b may tcp_socket name_connect tcp_443_port
			b may sock_file write /data/a/control
			b may dir search /data/a
			b may-not file read /data/a/x
			b may-not tcp_socket name_bind a_port
			a may-not tcp_socket name_bind port
			b may-not tcp_socket name_connect port`,
		holds: map[string]string{
			"sepolicy/port_contexts": "portcon tcp 80 u:object_r:a_port:s0\nportcon udp 53 u:object_r:a_port:s0\n" +
				"portcon tcp 443 u:object_r:tcp_443_port:s0\nportcon tcp 32768-60999 ",
			"sepolicy/b.te": "unix_socket_connect(b, talk, a)\n",
		},
	},
	"too many ports count as random": {
		run: func(a *kernel) {
			for i := range maxPorts {
				a.log("port", "tcp_socket", "name_bind", fmt.Sprint("src=", 2000+i))
				a.as("b").log("port", "tcp_socket", "name_bind", fmt.Sprint("src=", 3000+i))
			}
			a.as("b").log("port", "tcp_socket", "name_bind", "src=4000")
		},
		grant: []string{"name_bind"}, rights: []string{"b:name_bind granted"},
		verdicts: `a may tcp_socket name_bind a_port
			a may-not tcp_socket name_bind port
			b may tcp_socket name_bind port
			b may-not tcp_socket name_bind a_port`,
	},
	"devices, terminals, settings and properties get types": {
		run: func(a *kernel) {
			a.open("/dev/fuse", "chr_file", "read write")
			a.open("/dev/ptmx", "chr_file", "read write")
			a.log("a", "capability", "dac_override", "")
			a.log("devpts", "chr_file", "read write open", `path="/dev/pts/0" ino=3`)
			a.log("sysfs", "dir", "write", `name="led0" ino=8`)
			a.log("sysfs", "file", "write open", `path="/sys/devices/led0/brightness" ino=9`)
			a.log("default_prop", "property_service", "set", "property=a.ready")
		},
		rights: []string{"a:dac_override refused"},
		verdicts: `a may chr_file write /dev/fuse
			a may chr_file write a_devpts
			a may file write sysfs_brightness
			a may property_service set a_prop
			a may-not capability dac_override a
			a may-not chr_file write device
			a may-not chr_file write devpts
			a may-not file write sysfs
			a may-not dir write sysfs
			a may-not property_service set default_prop`,
		holds: map[string]string{"sepolicy/genfs_contexts": "genfscon sysfs /devices/led0/brightness "},
	},
	"dangerous rights wait for the user": {
		run: askTooMuch,
		rights: []string{
			"a:dac_override withheld", "a:load_policy forbidden", "a:sys_admin withheld", "a:system_data_file withheld",
			"a:system_file withheld", "b:a_data_file withheld", "b:block_device withheld", "b:execmem withheld",
			"b:sys_admin withheld", "keys:a_data_file withheld",
		},
	},
	"a whole filesystem's type is a fallback too": {
		run: func(a *kernel) {
			a.log("cgroup", "file", "write", `name="cgroup.procs" ino=2`)
			a.log("devpts", "chr_file", "write open", `path="/dev/pts/0" ino=3`)
		},
		rights: []string{"a:cgroup withheld", "a:devpts withheld"},
	},
	"a grant does not lift a neverallow": {
		grant: []string{"load_policy"}, rights: []string{"a:load_policy forbidden"},
		run: func(a *kernel) { a.log("kernel", "security", "load_policy", "") },
	},
	"the user grants some and refuses the rest": {
		run:   askTooMuch,
		grant: []string{"a:sys_admin", "a:system_data_file", "b:a_data_file"},
		refuse: strings.Fields(`b:sys_admin load_policy dac_override system_file block_device execmem
			keys:a_data_file`),
		rights: []string{
			"a:dac_override refused", "a:load_policy refused", "a:sys_admin granted", "a:system_data_file granted",
			"a:system_file refused", "b:a_data_file granted", "b:block_device refused", "b:execmem refused",
			"b:sys_admin refused", "keys:a_data_file refused",
		},
		verdicts: `a may capability sys_admin a
			b may-not capability sys_admin b
			a may-not security load_policy kernel
			a may file write /data/stray
			a may-not file write system_data_file
			b may file read /data/a/secret
			b may-not file write /data/a/secret
			keys may-not file read /data/a/secret`,
	},
	"a macro gives way to the user's neverallow": {
		files: map[string]string{
			"sepolicy/file_contexts": "/system/bin/a u:object_r:a_exec:s0\n",
			"sepolicy/own.te": "# seinit learn\ntype a, domain;\ntype a_exec, file_type;\ninit_daemon_domain(a)\n" +
				"neverallow a data_file_type:file lock;\nneverallow a self:tcp_socket listen;\n" +
				"neverallow a file_type:{ lnk_file fifo_file } create;\nneverallow a file_type:file link;\n",
		},
		run: func(a *kernel) {
			a.log("a", "tcp_socket", "create bind accept", "")
			a.create("/data/a/x", "file")
			a.create("/run/a.pid", "file")
		},
		verdicts: `a may tcp_socket accept a
			a may file write /run/a.pid
			a may file write /data/a/x
			a may-not file lock /data/a/x`,
	},
}

func askTooMuch(a *kernel) {
	a.log("a", "capability", "dac_override", "")
	a.create("/data/a/secret", "file")
	a.create("/data/stray", "file")
	a.log("a", "capability", "sys_admin", "")
	a.log("kernel", "security", "load_policy", "")
	a.log("system_file", "file", "write", `name="passwd" ino=4`)
	a.as("b").log("b", "capability", "sys_admin", "")
	a.as("b").log("b", "process", "execmem", "")
	a.as("b").log("block_device", "blk_file", "read", `name="vda" ino=7`)
	a.as("b").read("/data/a/secret")
	a.as("keys").read("/data/a/secret")
}

func TestDecisions(t *testing.T) {
	for name, c := range decisions {
		t.Run(name, func(t *testing.T) {
			files := map[string]string{rcFile: services}
			maps.Copy(files, c.files)
			l := newLearner(t, files, Options{Grant: c.grant, Refuse: c.refuse})
			err := learnOnce(t, l, c.run)
			var rights []string
			for _, r := range l.report.Rights {
				rights = append(rights, r.Name+" "+string(r.Outcome))
			}
			slices.Sort(rights)
			if diff := cmp.Diff(c.rights, rights); diff != "" {
				t.Fatalf("the rights (-want +got):\n%s%v", diff, err)
			}
			if (err == nil) != (c.verdicts != "") {
				t.Fatalf("the error is %v", err)
			}
			if err != nil {
				return
			}
			verdicts(t, l.system, c.verdicts)
			written := readFiles(t, l.stage.dir)
			for name, part := range c.holds {
				if !strings.Contains(written[name], part) {
					t.Errorf("%s lacks %q:\n%s", name, part, written[name])
				}
			}
		})
	}
}

func TestASecondRunOnlyAdds(t *testing.T) {
	first := func(a *kernel) {
		a.create("/data/a/db/x", "file")
		a.as("b").create("/data/spool/in", "dir")
		a.read("/data/tls/key")
		a.log("a", "tcp_socket", "create", "")
	}
	l := newLearner(t, map[string]string{rcFile: services}, Options{})
	must.Do(t, learnOnce(t, l, func(a *kernel) {
		first(a)
		a.create("/run/a", "file")
	}))
	_, err := l.stage.commit()
	must.Do(t, err)
	edited := readFiles(t, l.stage.tree)
	maps.DeleteFunc(edited, func(name, _ string) bool { return strings.HasSuffix(name, "/") })
	edited["sepolicy/a.te"] += "# Mine\ndontaudit a self:capability sys_admin;"

	t.Run("with nothing new", func(t *testing.T) {
		l := newLearner(t, edited, Options{})
		must.Do(t, learnOnce(t, l, func(a *kernel) {
			first(a)
			a.log("a", "capability", "sys_admin", "")
		}))
		if len(l.stage.original) > 0 || !slices.Equal(l.system.learning, []string{"a", "b", "keys"}) {
			t.Errorf("it learnt %v, and changed %v", l.system.learning, slices.Collect(maps.Keys(l.stage.original)))
		}
	})
	t.Run("with its file in a shared folder again", func(t *testing.T) {
		l := newLearner(t, edited, Options{})
		must.Do(t, learnOnce(t, l, func(a *kernel) {
			a.touch("/run", "dir", "search write")
			a.log("shared_run_dir", "dir", "add_name", `name="a"`)
		}))
		if len(l.stage.original) > 0 {
			t.Errorf("it changed %v", slices.Collect(maps.Keys(l.stage.original)))
		}
	})
	t.Run("with a new right", func(t *testing.T) {
		l := newLearner(t, edited, Options{})
		must.Do(t, learnOnce(t, l, func(a *kernel) { a.log("a", "capability", "chown", "") }))
		written, err := l.stage.commit()
		must.Do(t, err)
		want := edited["sepolicy/a.te"] + "\n\nallow a self:capability chown;\n"
		if got := readFiles(t, l.stage.tree)["sepolicy/a.te"]; got != want || len(written) != 1 {
			t.Errorf("it wrote %v, and a.te is:\n%s", written, got)
		}
	})
	for what, file := range map[string]string{"data": "/data/a/db/x", "key": "/data/tls/key"} {
		t.Run("with a look at another's "+what, func(t *testing.T) {
			l := newLearner(t, edited, Options{Services: []string{"b"}})
			err := learnOnce(t, l, func(a *kernel) { a.as("b").read(file) })
			if r := l.report.Rights; err == nil || len(r) != 1 || r[0].Why != "this is the data of a" {
				t.Errorf("the error is %v, and the rights are %v", err, r)
			}
		})
	}
}

func TestAProofMustBindTheSamePorts(t *testing.T) {
	l := newLearner(t, map[string]string{rcFile: services}, Options{})
	must.Do(t, learnOnce(t, l, func(a *kernel) {
		a.log("port", "tcp_socket", "name_bind", "src=2001")
		a.log("port", "tcp_socket", "name_bind", "src=2002")
	}))
	first, second := l.binds[0], l.binds[1]
	third := first.retyped("port")
	third.port = "2003"
	for name, c := range map[string]struct {
		proof          []event
		proved, random bool
	}{
		"the same ports":           {[]event{second, first}, true, false},
		"one of them, by chance":   {[]event{first}, true, true},
		"another in place of one":  {[]event{first, third}, false, true},
		"another beside them":      {[]event{first, second, third}, false, false},
		"a proof that ended early": {nil, false, false},
	} {
		if got := l.system.randomBinds(l.binds, c.proof, c.proved); (got != nil) != c.random {
			t.Errorf("%s: got %v", name, got)
		}
	}
	err := l.decide(t.Context(), l.system.randomBinds(l.binds, nil, true), nil)
	if r := l.report.Rights; err == nil || len(r) != 1 || r[0].Name != "a:name_bind" {
		t.Errorf("the error is %v, and the rights are %v", err, r)
	}
}

func TestEachServiceGetsADomain(t *testing.T) {
	l := newLearner(t, map[string]string{rcFile: "service a /system/bin/a\r\n" +
		"service user /system/bin/httpd -f \\\r\n  -p 80\r\n    oneshot\r\n" +
		"service my-wrapper /system/bin/sh -c \"a\r\nb\"\r\n" +
		"service one /system/bin/b 1\r\nservice two /system/bin/b 2\r\n" +
		"service named /system/bin/httpd\r\n    seclabel u:r:chosen:s0\r\n" +
		"on boot\r\n    exec -- /system/bin/keys",
	}, Options{})
	must.Do(t, l.prepare(t.Context()))
	want := strings.Fields("a user_service my_wrapper one two chosen keys")
	if !slices.Equal(l.system.learning, want) {
		t.Errorf("the domains are %v", l.system.learning)
	}
	for i, service := range l.services() {
		if got := l.system.domainOf(service); got != want[i] {
			t.Errorf("%s runs in %s", title(service), got)
		}
	}
	verdicts(t, l.system, `a may file entrypoint a_exec
		user_service may file entrypoint /system/bin/busybox
		my_wrapper may file entrypoint shell_exec
		one may file entrypoint b_exec
		two may file entrypoint b_exec
		chosen may file entrypoint system_file
		keys may file entrypoint keys_exec`)
	if text := readFiles(t, l.stage.dir)[rcFile]; strings.Count(text, "\n") != strings.Count(text, "\r\n") {
		t.Errorf("the line ends are mixed in %q", text)
	}
}

func TestWhatCannotBeLearnt(t *testing.T) {
	for want, c := range map[string]struct {
		rc       string
		services []string
	}{
		"the system has no service c":                     {"service a /system/bin/a", []string{"c"}},
		"box.rc:1: error: service a cannot get a domain":  {"service a /data/a", nil},
		"box.rc:2: error: /system/bin/sh is not this":     {"on boot\n exec -- /system/bin/sh -c :", nil},
		"every service has a domain that learn did not w": {"", nil},
	} {
		l := newLearner(t, map[string]string{rcFile: c.rc}, Options{Services: c.services})
		if err := l.prepare(t.Context()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
