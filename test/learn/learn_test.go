package learn_test

import (
	"encoding/json"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

// services are shell scripts and busybox applets, each with another way to start and to keep files.
var services = map[string]string{
	"system/etc/init/box.rc": `on post-fs-data
    mkdir /data/www
    exec -- /system/bin/first-boot
service web /system/bin/httpd -f -p 8080 -h /data/www
service store /system/bin/store
service term /system/bin/sh -c "echo $$$$ >/run/term.pid; exec telnetd -F -p 2323 -l /bin/sh"
`,
	"system/bin/first-boot": "#!/system/bin/sh\n[ -e /data/www/index.html ] || echo hello >/data/www/index.html\n",
	"system/bin/store": `#!/system/bin/sh
mkdir -p /data/store/db
echo $$ >/run/store.pid
[ ! -e /data/store/db/page ] || setprop store.restarted 1
trap 'echo bye >/var/log/store.log; exit' TERM
until wget -qO /data/store/db/new http://127.0.0.1:8080/; do sleep 0.2; done
mv /data/store/db/new /data/store/db/page
rm "$(mktemp)"
echo 60 >/proc/sys/vm/swappiness
unshare -u true
echo x >/sys/fs/selinux/load
setprop store.ready 1
sleep 1000 & wait
`,
}

const exercise = `set -e
until [ "$(getprop store.ready)" = 1 ]; do sleep 0.2; done
terminal() {
	(echo "$1; exit"; until [ -s /tmp/ended ]; do sleep 0.2; done) | { nc 127.0.0.1 2323; echo >/tmp/ended; }
	rm /tmp/ended
}
terminal tty | grep /dev/pts/
`

type report struct {
	Boots   int
	Proved  bool
	Written []string
	Rights  []struct{ Name, Outcome string }
}

func learn(t testing.TB, tree, script string, args ...string) (rig.Result, report) {
	t.Helper()
	fixed := []string{"learn", tree, "--script", script, "--accel", "tcg", "--timeout", "5m", "--json"}
	result := rig.Seinit(t, append(fixed, args...)...)
	var r report
	if err := json.Unmarshal([]byte(result.Stdout), &r); err != nil {
		t.Fatalf("%v\n%s", err, result)
	}
	return result, r
}

func contents(t testing.TB, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	must.Do(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name] = rig.Read(t, filepath.Join(dir, name))
		}
		return err
	}))
	return files
}

func wantUnchanged(t *testing.T, dir string, before map[string]string) {
	t.Helper()
	if diff := cmp.Diff(before, contents(t, dir)); diff != "" {
		t.Errorf("the tree has changed:\n%s", diff)
	}
}

// wantAnswers puts questions to the policy of a tree's user variant.
func wantAnswers(t *testing.T, tree string, answers map[string]string) {
	t.Helper()
	policy := rig.Policy(t, tree, "-D", "target_build_variant=user")
	for question, want := range answers {
		r := rig.Seinit(t, append([]string{"policy", "query", "--policy", policy}, strings.Fields(question)...)...)
		if !strings.HasPrefix(r.Stdout, want) {
			t.Errorf("%s is not %s\n%s", question, want, r)
		}
	}
}

// Each step needs the tree that the one before has left.
func TestLearningAWholeTree(t *testing.T) {
	t.Parallel()
	tree := rig.System(t, services)
	script := rig.File(t, "exercise.sh", exercise)
	snoop := rig.File(t, "snoop.sh", exercise+"terminal 'cat /data/store/db/page' | grep hello\n")
	step := func(name string, run func(*testing.T)) {
		if !t.Run(name, run) {
			t.FailNow()
		}
	}

	step("an interrupt changes nothing", func(t *testing.T) {
		before, scratch := contents(t, tree), t.TempDir()
		cmd := rig.Command(t, "learn", tree, "--script", script, "--accel", "tcg")
		cmd.Env = append(os.Environ(), "TMPDIR="+scratch)
		progress := must.Get(cmd.StderrPipe())
		must.Do(t, cmd.Start())
		rig.Expect(t, progress, "boot 1: observing")
		must.Do(t, cmd.Process.Signal(os.Interrupt))
		rig.Expect(t, progress, "interrupted\n"+tree+" is as it was")
		if cmd.Wait() == nil {
			t.Error("the status is 0")
		}
		wantUnchanged(t, tree, before)
		wantUnchanged(t, scratch, map[string]string{})
	})

	step("dangerous rights are listed, and nothing is written", func(t *testing.T) {
		before := contents(t, tree)
		result, r := learn(t, tree, snoop)
		var rights []string
		for _, right := range r.Rights {
			rights = append(rights, right.Name+" "+right.Outcome)
		}
		want := []string{"store:load_policy forbidden", "store:sys_admin withheld", "term:store_data_file withheld"}
		if result.Status != 1 || !slices.Equal(rights, want) {
			t.Errorf("the status is %d, and the rights are %q\n%s", result.Status, rights, result)
		}
		wantUnchanged(t, tree, before)
	})

	step("the policy is proved in two boots", func(t *testing.T) {
		result, r := learn(t, tree, script, "--grant", "store:sys_admin", "--refuse", "load_policy")
		result.OK(t)
		if !r.Proved || r.Boots != 2 {
			t.Errorf("the report is %+v\n%s", r, result)
		}
		files := contents(t, tree)
		rig.Contains(t, files["sepolicy/property_contexts"], "store.restarted ")  // set only after a restart
		rig.Contains(t, files["sepolicy/store.te"], `store_var_file "store.log"`) // written only at the shutdown
		rig.Contains(t, files["sepolicy/file_contexts"], "/data/store(/.*)?", "/data/www(/.*)?", `/run/term\.pid`)
		rig.Contains(t, files["sepolicy/port_contexts"], "tcp 8080", "web_port", "tcp 2323", "term_port")
	})

	step("the user variant keeps the services apart", func(t *testing.T) {
		wantAnswers(t, tree, map[string]string{
			"store store_data_file file write":        "allowed",
			"store store capability sys_admin":        "allowed",
			"term store_data_file file read":          "denied",
			"store web_data_file file read":           "denied",
			"web web_data_file file write":            "denied",
			"store system_data_file dir write":        "denied",
			"store proc file write":                   "denied",
			"term run_file file write":                "denied",
			"term run_file dir write":                 "denied",
			"store tmp_file dir write":                "denied",
			"store var_file dir write":                "denied",
			"term devpts chr_file write":              "denied",
			"web port tcp_socket name_bind":           "denied",
			"store kernel security load_policy":       "denied",
			"store default_prop property_service set": "denied",
		})
	})

	step("the kernel keeps one from another's file in /run", func(t *testing.T) {
		rig.Guest(t, "{ "+exercise+`} >/dev/null; set +e
terminal 'cd /run; cat store.pid; rm -f store.pid; mv store.pid x; mv term.pid store.pid' | grep -c 'denied'
rm /run/store.pid
terminal 'cd /run; touch store.pid; ln -s x store.pid; mv term.pid store.pid; ln term.pid store.pid' | grep -c denied
mkdir /run/unlisted; terminal 'touch /run/unlisted/x' | grep -c denied
ls -dZ /run /run/*.pid /run/unlisted | cut -d: -f3 | xargs
`, tree).Want(t, "4\n4\n1\nshared_run_dir term_run_file run_file")
	})

	step("a second run adds to the user's edits", func(t *testing.T) {
		rig.Append(t, tree, map[string]string{"sepolicy/term.te": "# Mine\nwrite_klog(term)\n"})
		before := contents(t, tree)
		more := rig.File(t, "more.sh", exercise+"terminal 'wget -qO- 127.0.0.1:8080' | grep hello\n")
		result, _ := learn(t, tree, more)
		result.OK(t)
		want := maps.Clone(before)
		want["sepolicy/term.te"] += "\nallow term web_port:tcp_socket name_connect;\n"
		wantUnchanged(t, tree, want)
	})
}

func TestAFailedProofChangesNothing(t *testing.T) {
	t.Parallel()
	tree := filepath.Join(t.TempDir(), "box")
	rig.Seinit(t, "new", "--overlay", tree).OK(t)
	rig.Append(t, tree, map[string]string{
		"system/etc/init/box.rc": "service web /system/bin/httpd -f -p 8080\n" +
			"service other /system/bin/cat /proc/meminfo\n    oneshot\n    seclabel u:r:other:s0\n" +
			"service left /system/bin/true\n",
		"sepolicy/other.te": "type other, domain;\ndomain_trans(init, system_file, other)\n",
	})
	before := contents(t, tree)
	result, r := learn(t, tree, rig.File(t, "exercise.sh", ""), "web")
	if result.Status != 1 || r.Proved {
		t.Errorf("the status is %d\n%s", result.Status, result)
	}
	rig.Contains(t, result.Stderr, "the proof failed", "other was denied { read } on proc:file", "with the rest: other")
	wantUnchanged(t, tree, before)
}
