package packages_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

// pinger runs Debian's ping as a declared user. Only the file's capability lets it open its socket.
var pinger = map[string]string{
	"accounts":        "user pinger 200 groups=log home=/var/lib/pinger\n",
	"etc/pinger/key":  "secret\n",
	"debug/etc/extra": "",
	"fs_config": `
/usr/bin/ping    root   pinger 0750 NET_RAW
/etc/pinger/**   pinger log    0640
/var/lib/pinger/ pinger pinger 2700
/etc/extra       root   root   0600
`,
	"sepolicy/file_contexts": "/usr/bin/ping u:object_r:pinger_exec:s0\n",
	"sepolicy/pinger.te": `
type pinger, domain;
type pinger_exec, file_type, exec_type;
init_daemon_domain(pinger)
allow pinger self:capability net_raw;
allow pinger self:process setcap;
allow pinger self:{ icmp_socket rawip_socket udp_socket } create_socket_perms;
`,
	"etc/init/pinger.rc": `
service pinger /usr/bin/ping -c 1 localhost
    user pinger
    group pinger
    oneshot
`,
}

const pingerScript = `
echo == accounts; id -u pinger; grep ^log: /etc/group
echo == owners; stat -c '%a %U %G' /usr/bin/ping /etc/pinger/key /var/lib/pinger; ls -A / | grep attributes
echo == files; ls /usr/share/doc/iputils-ping; ls /usr/share | grep -x man; readlink /bin/ping
echo == ping; getprop --wait init.svc.pinger stopped >/dev/null; initctl log pinger | grep -o '1 received'
`

const pingerSays = `
== accounts
200
log:x:1007:pinger
== owners
750 root pinger
640 pinger log
2700 pinger pinger
== files
copyright
busybox
== ping
1 received`

func TestDebianPackage(t *testing.T) {
	t.Parallel()
	dir := overlay(t, pinger)
	rig.Contains(t, rig.Seinit(t, "add", dir, "iputils-ping").OK(t).Stdout,
		"\tbusybox-static\t-\t", "\tlinux-image-", "\tmksh\t-\t", "\tiputils-ping\t-\t", "\tlibc6\t-\t")
	const denials = "\ndmesg | grep 'avc: *denied' || true"

	t.Run("initramfs", func(t *testing.T) { rig.Guest(t, pingerScript+denials, dir).WantSections(t, pingerSays) })
	t.Run("ext4", func(t *testing.T) {
		rig.Guest(t, pingerScript+denials, "--image", build(t, dir, "ext4")).WantSections(t, pingerSays)
	})
	t.Run("container", func(t *testing.T) { rig.Container(t, pingerScript, dir).WantSections(t, pingerSays) })
	t.Run("oci", func(t *testing.T) {
		archive := build(t, dir, "oci")
		layer := regexp.MustCompile(`"Layers":\["(.*?)"`).FindStringSubmatch(rig.Read(t, archive))[1]
		const list = `tar -xOf "$0" "$1" | tar -tvv --numeric-owner --xattrs --xattrs-include='*' usr/bin/ping`
		rig.Contains(t, rig.Run(t, exec.Command("sh", "-c", list, archive, layer)).OK(t).Stdout,
			"-rwxr-x---", " 0/200 ", "20 security.capability")
	})
	t.Run("a user image lists its packages, and is the same without apt", func(t *testing.T) {
		output := filepath.Join(t.TempDir(), "image")
		listing := rig.Seinit(t, "image", dir, "--format", "initramfs", "-o", output).OK(t).Stdout
		rig.Contains(t, listing,
			"busybox-static\t", "iputils-ping\t", "libc6\t", "linux-image-", "mksh\t", "seinit\t")
		offline := rig.Command(t, "image", dir, "--format", "initramfs", "-o", "/dev/stdout")
		offline.Env = append(os.Environ(), "SEINIT_APT_SOURCES=/nonexistent")
		if rig.Run(t, offline).OK(t).Stdout != rig.Read(t, output) {
			t.Error("the images differ")
		}
	})
	t.Run("check names what is missing", func(t *testing.T) {
		lock := regexp.MustCompile(`package libunistring.*\n`).ReplaceAllString(rig.Read(t, dir+"/packages.lock"), "")
		must.Do(t, os.WriteFile(dir+"/packages.lock", []byte(lock), 0o644))
		rig.Append(t, dir, map[string]string{
			"etc/init/pinger.rc": "on boot\n    chown ghost root /fstab\n",
			"etc/nsswitch.conf":  "passwd: sss\nhosts: files mdns4 [NOTFOUND=return] dns\n",
			"etc/web.conf":       "user pinger;\nuser www;\n",
		})
		rig.Contains(t, rig.Seinit(t, "check", dir).Stdout,
			"pinger.rc:2: error: service pinger cannot start:", "libidn2", "needs the shared library libunistring",
			`pinger.rc:7: error: unknown user "ghost"`,
			"nsswitch.conf:1: error:", "libnss_sss.so.2", "nsswitch.conf:2: warning:", "libnss_mdns4.so.2",
			"web.conf:2: warning: the system has no user www")
	})
}
