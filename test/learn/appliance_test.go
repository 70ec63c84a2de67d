package learn_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/test/internal/rig"
)

// cutOff keeps a guest from every server but QEMU's own for DHCP. Forwarded ports still work.
var cutOff = []string{"--qemu-arg=-set", "--qemu-arg=netdev.net.restrict=on"}

// example returns a copy of the appliance with its packages pinned, and its script.
func example(t testing.TB) (tree, script string) {
	t.Helper()
	dir := filepath.Join(corpus.Checkout(t), "examples", "appliance")
	tree = filepath.Join(t.TempDir(), "box")
	must.Do(t, os.CopyFS(tree, os.DirFS(dir+"/box")))
	rig.Seinit(t, "add", tree).OK(t)
	return tree, dir + "/exercise.sh"
}

// relearnt returns a copy of a tree whose policy is written anew.
func relearnt(t testing.TB, original, script string) (tree string, r report) {
	t.Helper()
	tree = filepath.Join(t.TempDir(), "box")
	must.Do(t, os.CopyFS(tree, os.DirFS(original)))
	must.Do(t, os.RemoveAll(tree+"/sepolicy"))
	result, r := learn(t, tree, script, append([]string{"--network"}, cutOff...)...)
	result.OK(t)
	return tree, r
}

// labels returns a tree's context lines, in no particular order. They follow from the configuration, while the
// rules vary a little with timing and with the versions of Debian's libraries.
func labels(t *testing.T, tree string) map[string]bool {
	t.Helper()
	lines := map[string]bool{}
	for name, text := range contents(t, tree+"/sepolicy") {
		if strings.HasSuffix(name, "_contexts") {
			for line := range strings.Lines(text) {
				lines[line] = true
			}
		}
	}
	return lines
}

// separation holds for the example's policy, and for every one that is learnt for it.
var separation = map[string]string{
	"nginx nginx_data_file file read":                  "allowed",
	"nginx nginx_data_file file write":                 "denied",
	"nginx dropbear_ssh_key_data_file file read":       "denied",
	"nginx mosquitto_data_file file read":              "denied",
	"nginx run_file dir write":                         "denied",
	"nginx port tcp_socket name_bind":                  "denied",
	"dropbear nginx_data_file file read":               "denied",
	"dropbear dropbear_data_file file write":           "denied",
	"dropbear dropbear capability dac_override":        "denied",
	"mosquitto mosquitto_data_file file write":         "allowed",
	"mosquitto mosquitto_mqtt_key_data_file file read": "allowed",
	"mosquitto nginx_data_file file read":              "denied",
	"mosquitto nginx_port tcp_socket name_connect":     "denied",
	"mosquitto system_data_file dir write":             "denied",
	"keys mosquitto_data_file file read":               "denied",
}

func BenchmarkLearn(b *testing.B) {
	tree, script := example(b)
	_, r := relearnt(b, tree, script)
	ratio.Report(b, ratio.Result{
		Work: "`seinit learn` for nginx, dropbear and mosquitto", Peer: "one run of the script",
		Unit: "boots", Ours: float64(r.Boots), Theirs: 1, AtMost: 3,
	})
}

// appliance is a user image with its /data, and what its clients keep.
type appliance struct {
	dir   string
	ports map[int]int // the host's, by the guest's
}

func (a *appliance) file(name string) string { return filepath.Join(a.dir, name) }

// boot returns a function that shuts the system down, and returns its console and the denials there.
func (a *appliance) boot(t *testing.T) (shutDown func() (log string, denials []string)) {
	t.Helper()
	args := append([]string{
		"boot", "--image", a.file("image"), "--data", a.file("data"), "--accel", "tcg", "--timeout", "10m",
		"--console", "--console-log", a.file("console"),
	}, cutOff...)
	var reserved []net.Listener
	for _, port := range []int{22, 443, 8883} {
		l := must.Get(net.Listen("tcp", "127.0.0.1:0"))
		reserved, a.ports[port] = append(reserved, l), l.Addr().(*net.TCPAddr).Port
		args = append(args, "--forward", fmt.Sprint(a.ports[port], ":", port))
	}
	cmd := rig.Command(t, args...)
	cmd.Stderr = t.Output()
	console := must.Get(cmd.StdoutPipe())
	for _, l := range reserved {
		l.Close()
	}
	must.Do(t, cmd.Start())
	t.Cleanup(func() { _, _ = cmd.Process.Signal(syscall.SIGTERM), cmd.Wait() }) // it has ended unless the test failed
	// From here on the ports are this guest's.
	rig.Expect(t, console, "SELinux is enforcing")
	go io.Copy(io.Discard, console) //nolint:errcheck // the log has it too
	return func() (string, []string) {
		must.Do(t, cmd.Process.Signal(syscall.SIGTERM))
		must.Do(t, cmd.Wait())
		log := rig.Read(t, a.file("console"))
		rig.Contains(t, log, "powering off")
		return log, regexp.MustCompile(`avc: +denied.*`).FindAllString(log, -1)
	}
}

// certificate waits for a daemon, and keeps its certificate as a client would on first use.
func (a *appliance) certificate(t *testing.T, port int) *x509.Certificate {
	t.Helper()
	var cert *x509.Certificate
	wait.Until(t, fmt.Sprint("a handshake on port ", port), func() bool {
		dialer, address := &net.Dialer{Timeout: 5 * time.Second}, fmt.Sprint("127.0.0.1:", a.ports[port])
		conn, err := tls.DialWithDialer(dialer, "tcp", address, &tls.Config{InsecureSkipVerify: true})
		if err == nil {
			cert = conn.ConnectionState().PeerCertificates[0]
			_ = conn.Close() // the daemon may have closed it first
		}
		return err == nil
	})
	return cert
}

func (a *appliance) page(t *testing.T, trusted *x509.Certificate) string {
	t.Helper()
	config := &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "localhost"}
	config.RootCAs.AddCert(trusted)
	transport := &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}
	client := http.Client{Timeout: wait.Limit, Transport: transport}
	response, err := client.Get(fmt.Sprint("https://127.0.0.1:", a.ports[443]))
	must.Do(t, err)
	defer response.Body.Close()
	return string(must.Get(io.ReadAll(response.Body)))
}

// ssh types lines into a login shell on a terminal. A host key that has changed makes it fail.
func (a *appliance) ssh(t *testing.T, key, lines string) rig.Result {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "ssh", "-F", "none", "-tt", "-i", a.file(key),
		"-p", strconv.Itoa(a.ports[22]),
		"-oBatchMode=yes", "-oIdentitiesOnly=yes", "-oIdentityAgent=none", "-oStrictHostKeyChecking=accept-new",
		"-oHostKeyAlias=box", "-oUserKnownHostsFile="+a.file("known_hosts"), "admin@127.0.0.1")
	cmd.Stdin = strings.NewReader(lines + "\nexit\n")
	return rig.Run(t, cmd)
}

func (a *appliance) mqtt(t *testing.T, program string, args ...string) rig.Result {
	t.Helper()
	cert := &pem.Block{Type: "CERTIFICATE", Bytes: a.certificate(t, 8883).Raw}
	rig.Write(t, a.file("mqtt.pem"), string(pem.EncodeToMemory(cert)))
	fixed := []string{
		"-h", "127.0.0.1", "-p", strconv.Itoa(a.ports[8883]), "-t", "door",
		"--cafile", a.file("mqtt.pem"), "--insecure", // which passes over only the host's name
	}
	return rig.Run(t, exec.CommandContext(t.Context(), program, append(fixed, args...)...))
}

func TestTheAppliance(t *testing.T) {
	t.Parallel()
	tree, script := example(t)
	t.Run("the policy keeps the daemons apart", func(t *testing.T) { wantAnswers(t, tree, separation) })
	t.Run("learn writes such a policy", func(t *testing.T) {
		anew, _ := relearnt(t, tree, script)
		wantAnswers(t, anew, separation)
		if diff := cmp.Diff(labels(t, tree), labels(t, anew)); diff != "" {
			t.Errorf("the example's labels are not what learn writes; its README says how to renew them:\n%s", diff)
		}
	})

	a := &appliance{dir: t.TempDir(), ports: map[int]int{}}
	for _, key := range []string{"key", "stranger"} {
		rig.Run(t, exec.CommandContext(t.Context(), "ssh-keygen", "-t", "ed25519", "-N", "", "-f", a.file(key))).OK(t)
	}
	rig.Append(t, tree, map[string]string{"system/etc/dropbear/authorized_keys": rig.Read(t, a.file("key.pub"))})
	rig.Seinit(t, "image", tree, "--format", "ext4", "-o", a.file("image")).OK(t)
	retained := func(t *testing.T) { a.mqtt(t, "mosquitto_sub", "-C", "1", "-W", "120").Want(t, "open") }

	shutDown := a.boot(t)
	cert := a.certificate(t, 443)
	t.Run("it serves a page", func(t *testing.T) { rig.Contains(t, a.page(t, cert), "Hello from the appliance") })
	a.mqtt(t, "mosquitto_pub", "-r", "-q", "1", "-m", "open").OK(t)
	t.Run("ssh takes only the key", func(t *testing.T) {
		rig.Contains(t, a.ssh(t, "stranger", "").Stderr, "Permission denied (publickey).")
	})
	t.Run("a login has a terminal", func(t *testing.T) {
		r := a.ssh(t, "key", "tty; cat /proc/self/attr/current; echo variant=$(getprop ro.debuggable)").OK(t)
		rig.Contains(t, r.Stdout, "/dev/pts/0", "u:r:dropbear:s0", "variant=0")
	})
	t.Run("a message outlasts a restart", func(t *testing.T) {
		const restart = `setprop ctl.restart mosquitto && echo asked=$?
until [ "$(getprop init.svc.mosquitto)" = running ]; do sleep 0.2; done`
		rig.Contains(t, a.ssh(t, "key", restart).OK(t).Stdout, "asked=0")
		retained(t)
	})
	log, denials := shutDown()
	rig.Contains(t, log, "started service mosquitto", "started service mosquitto")
	if denials != nil {
		t.Errorf("the first boot had denials:\n%s", strings.Join(denials, "\n"))
	}

	shutDown = a.boot(t)
	t.Run("a message outlasts a reboot", retained)
	t.Run("the keys outlast a reboot", func(t *testing.T) {
		a.certificate(t, 443)
		rig.Contains(t, a.page(t, cert), "Hello from the appliance")
		// This shows too that a denial would be seen.
		rig.Contains(t, a.ssh(t, "key", "ls /run/nginx; :").OK(t).Stdout, "/run/nginx", "Permission denied")
	})
	_, denials = shutDown()
	unprovoked := func(denial string) bool { return !strings.Contains(denial, "nginx_run_file") }
	if denials == nil || slices.ContainsFunc(denials, unprovoked) {
		t.Errorf("the second boot should have denied only /run/nginx, and had:\n%s", strings.Join(denials, "\n"))
	}
}
