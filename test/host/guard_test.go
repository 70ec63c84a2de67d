package host

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

// ship builds a user image with no check, which leaves only the guard.
func ship(t *testing.T, args ...string) rig.Result {
	t.Helper()
	fixed := []string{"image", "--format", "initramfs", "--no-check", "-o", filepath.Join(t.TempDir(), "image")}
	return rig.Seinit(t, append(fixed, args...)...)
}

func TestTheGuardCoversEveryPolicyInTheImage(t *testing.T) {
	t.Parallel()
	const user = "target_build_variant=user"
	system := rig.System(t, nil)
	sound, debug := rig.Policy(t, system, "-D", user), rig.Policy(t, system)
	const override = ":/data/security/current/"
	t.Run("a sound override", func(t *testing.T) {
		ship(t, system, "--add", sound+"/sepolicy"+override).OK(t)
	})
	t.Run("an unconfined override, and a copy for an rc file to put there", func(t *testing.T) {
		r := ship(t, system, "--add", debug+"/sepolicy"+override, "--add", debug+"/sepolicy:/opt/spare")
		if r.Status != 1 || strings.Count(r.Stderr, "no unconfined domain") != 2 {
			t.Error(r)
		}
	})
	t.Run("one that only the kernel might read", func(t *testing.T) {
		cut := rig.File(t, "cut", rig.Read(t, sound+"/sepolicy")[:500])
		refused(t, ship(t, system, "--add", cut+override+"sepolicy"), 1, cut)
	})
	t.Run("labels that hand an rc file to the apps", func(t *testing.T) {
		labels := rig.File(t, "file_contexts",
			rig.Read(t, sound+"/file_contexts")+"/init\\.rc u:object_r:app_data_file:s0\n")
		refused(t, ship(t, system, "--add", labels+":/data/security/"), 1,
			"/data/security/file_contexts", "allow untrusted_app app_data_file:file", "# /init.rc")
	})
	t.Run("a file that says that the image is for debugging", func(t *testing.T) {
		refused(t, ship(t, system, "--add", rig.File(t, "variant", "debug\n")+":/etc/"), 1, "says debug")
	})
}

func TestTheGuardRefusesAWritableRoot(t *testing.T) {
	t.Parallel()
	// The domain may use the permission on a type that only this path has.
	type access struct{ path, class, perm string }
	system := func(t *testing.T, accesses []access) string {
		files := map[string]string{
			"init.rc": "import /opt/more\nimport /opt/jobs\nimport /opt/empty/later\nimport /opt/${ro.t.model}\n" +
				"service job /system/bin/sh -e /opt/job /opt/tool/settings\n",
			"system/build.prop": "import /opt/values\nimport /system/build.prop\n",
			"ueventd.rc":        "import /opt/devices\n",
			"opt/values":        "ro.t.model=large\n",
			"opt/large":         "on boot\n",
			"opt/devices":       "",
			"opt/job":           "true\n",
			"opt/helper.py":     "",
			"opt/more":          "on boot\n",
			"opt/jobs/a":        "on boot\n",
			"opt/empty/note":    "",
			"opt/tool/run":      "#!/bin/sh\n",
			"opt/tool/settings": "",
			"www/index.html":    "",
			"var/lib/hook":      "#!/bin/sh\n",
			"sepolicy/guest.te": "type guest, domain;\nbool later false;\n",
		}
		for i, a := range accesses {
			files["sepolicy/file_contexts"] += fmt.Sprintf("%s u:object_r:f%d:s0\n", a.path, i)
			files["sepolicy/guest.te"] += fmt.Sprintf(
				"type f%d, file_type;\nif (later) { allow guest f%[1]d:%s %s; }\n", i, a.class, a.perm)
		}
		return rig.System(t, files)
	}
	for name, accesses := range map[string][]access{
		"files": {
			{"/init.rc", "file", "write"},
			{"/opt/more", "file", "append"},
			{"/sepolicy", "file", "unlink"},
			{"/file_contexts", "file", "rename"},
			{"/opt/tool/run", "file", "relabelfrom"},
			{"/system/bin/busybox", "file", "mounton"},
			{"/fstab", "file", "link"},
			{"/default.prop", "file", "setattr"},
		},
		"files that only their use gives away": {
			{"/opt/values", "file", "write"},
			{"/opt/large", "file", "write"},
			{"/opt/devices", "file", "write"},
			{"/opt/job", "file", "write"},
			{"/opt/helper.py", "file", "write"},
			{"/lib/modules/modules.dep", "file", "write"},
		},
		"folders and links": {
			{"/system/etc", "dir", "add_name"},
			{"/system/etc/init", "dir", "add_name"},
			{"/opt/jobs", "dir", "add_name"},
			{"/opt/empty", "dir", "add_name"},
			{"/opt/tool", "dir", "rename"},
			{"/system", "dir", "mounton"},
			{"/etc", "lnk_file", "unlink"},
			{"/sbin/init", "lnk_file", "rename"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := ship(t, system(t, accesses))
			for i, a := range accesses {
				refused(t, r, 1, fmt.Sprintf("allow guest f%d:%s { %s };  # %s\n", i, a.class, a.perm, a.path))
			}
		})
	}
	t.Run("the policy in force", func(t *testing.T) {
		tree := rig.System(t, map[string]string{"sepolicy/ueventd.te": "allow ueventd kernel:security load_policy;\n"})
		rig.Replace(t, filepath.Join(tree, "sepolicy/domain.te"), "neverallow { domain -init } kernel:security", "#")
		refused(t, ship(t, tree), 1, "allow ueventd kernel:security { load_policy };")
	})
	t.Run("an rc file that stops enforcing", func(t *testing.T) {
		const lines = "on boot\n    setenforce 1\n    %s 0\n"
		for _, command := range []string{"setenforce", "write /sys/fs/selinux/enforce"} {
			tree := rig.System(t, map[string]string{
				"sepolicy/lax.te":        "allow init kernel:security setenforce;\n",
				"system/etc/init/lax.rc": fmt.Sprintf(lines, command),
			})
			refused(t, ship(t, tree), 1, "always enforces", "lax.rc:3")
		}
		powerless := rig.System(t, map[string]string{"system/etc/init/lax.rc": fmt.Sprintf(lines, "setenforce")})
		ship(t, powerless).OK(t)
	})
	t.Run("a service may write its own data", func(t *testing.T) {
		ship(t, system(t, []access{
			{"/www", "dir", "add_name"},
			{"/www/index.html", "file", "write"},
			{"/opt/tool/settings", "file", "write"},
			{"/var/lib/hook", "file", "write"},
		})).OK(t)
	})
}

func TestEveryPathThatTheKernelTriesLeadsToInit(t *testing.T) {
	t.Parallel()
	system := rig.System(t, nil)
	script := rig.File(t, "script", "#!/bin/sh\n")
	t.Run("with a merged /usr", func(t *testing.T) {
		merged := t.TempDir()
		must.Do(t, os.Symlink("usr/sbin", filepath.Join(merged, "sbin")))
		disk := build(t, "ext4", system, "--add", merged+":/")
		for _, name := range []string{"/usr/sbin/init", "/system/bin/init"} {
			rig.Contains(t, systemTool(t, "debugfs", "-R", "stat "+name, disk).Stdout, `link dest: "/init"`)
		}
	})
	for name, c := range map[string]struct{ add, want string }{
		"another /sbin/init":    {script + ":/sbin/init", "/sbin/init does not lead to /init"},
		"another /bin/init":     {script + ":/bin/init", "/bin/init does not lead to /init"},
		"an init with no x bit": {rig.File(t, "text", "x") + ":/init", "/init is not a file with a run bit"},
		"no interpreter":        {rig.File(t, "lost", "#!/bin/bash\n") + ":/init", "/bin/bash is not a file"},
	} {
		t.Run(name, func(t *testing.T) {
			refused(t, ship(t, system, "--add", c.add), 1, "PID 1", c.want)
		})
	}
}

func TestPrivateFilesDoNotShipInSilence(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"etc/key": "secret", "etc/covered": "secret", "etc/keys/a": "secret", "etc/motd": "hello",
		"fs_config": "/etc/covered root root 0644\n",
	})
	for name, mode := range map[string]os.FileMode{"key": 0o600, "covered": 0o600, "keys": 0o750} {
		must.Do(t, os.Chmod(filepath.Join(system, "etc", name), mode))
	}
	said := rig.Seinit(t, "image", system, "--format", "oci", "-o", filepath.Join(t.TempDir(), "image")).OK(t).Stderr
	rig.Contains(t, said, "warning: /etc/key has mode 0600 here, but ships readable by all", "fs_config",
		"warning: /etc/keys has mode 0750")
	if strings.Count(said, "warning:") != 2 {
		t.Errorf("want two warnings:\n%s", said)
	}
}
