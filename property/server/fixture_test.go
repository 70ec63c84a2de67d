package server

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/property/contexts"
	"github.com/seinit/seinit/property/propfile"
	"github.com/seinit/seinit/textfile"
)

// fixture is a service without SELinux, in a folder of its own.
type fixture struct {
	*Server
	t testing.TB

	mu      sync.Mutex
	logged  bytes.Buffer
	changed []string
}

func table(t testing.TB, text string) *contexts.Table {
	t.Helper()
	parsed, err := contexts.Parse(textfile.File{Name: "property_contexts", Text: text})
	must.Do(t, err)
	return parsed
}

// start writes files below cfg.Root, or a new folder, and boots a service there.
func start(t testing.TB, cfg Config, files map[string]string) *fixture {
	t.Helper()
	f := &fixture{t: t}
	if cfg.Root == "" {
		// The path of a socket is short, so it cannot hold the test's name.
		root, err := os.MkdirTemp("", "prop")
		must.Do(t, err)
		t.Cleanup(func() { must.Do(t, os.RemoveAll(root)) })
		cfg.Root = root
	}
	must.Do(t, os.RemoveAll(cfg.path("/dev")))
	must.Do(t, os.MkdirAll(cfg.path("/dev"), 0o755))
	must.Do(t, os.MkdirAll(cfg.path("/data"), 0o755))
	for name, text := range files {
		must.Do(t, os.MkdirAll(filepath.Dir(cfg.path(name)), 0o755))
		must.Do(t, os.WriteFile(cfg.path(name), []byte(text), 0o600))
	}
	cfg.Log = &Logger{Print: func(_ int, line string) { fmt.Fprintln(f, "init:", line) }}
	cfg.Container = files[bootconfigFile] == ""
	cfg.Contexts = cmp.Or(cfg.Contexts, table(t, "* u:r:default\ntyped u:r:typed exact int\n"))
	cfg.Changed = func(name, value string) {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.changed = append(f.changed, name+"="+value)
	}
	var err error
	f.Server, err = New(cfg)
	must.Do(t, err)
	f.LoadBoot()
	if owners := *f.owners.Load(); owners == nil {
		f.owners.Store(&propfile.Owners{uint32(os.Getuid()): {""}}) // the tests need not run as root
	}
	must.Do(t, f.Serve())
	return f
}

// reboot starts another service on the same /data.
func (f *fixture) reboot(cmdline string) *fixture {
	next := start(f.t, Config{Root: f.cfg.Root, Cmdline: cmdline}, nil)
	next.LoadPersist()
	return next
}

func (f *fixture) Write(line []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.logged.Write(line)
}

func (f *fixture) log() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.logged.String()
}

func (f *fixture) lastChanges(n int) []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.changed[len(f.changed)-n:]
}

func (f *fixture) dial(first string) *net.UnixConn {
	f.t.Helper()
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: f.cfg.path("/dev/socket/property_service")})
	must.Do(f.t, err)
	f.t.Cleanup(func() { conn.Close() })
	must.Do(f.t, conn.SetDeadline(time.Now().Add(wait.Limit)))
	_, _ = io.WriteString(conn, first) // the service may hang up first
	return conn
}

// reply is a result code, or -1 for none, and the text after it.
type reply struct {
	code int
	text string
}

func readReply(conn net.Conn) reply {
	defer conn.Close()
	b, _ := io.ReadAll(conn) // a reset follows the reply if part of the request was never read
	if len(b) < 4 {
		return reply{code: -1}
	}
	return reply{int(binary.NativeEndian.Uint32(b)), string(b[4:])}
}

func (f *fixture) send(request string) reply {
	f.t.Helper()
	conn := f.dial(request)
	_ = conn.CloseWrite()
	return readReply(conn)
}

// frame builds a version 2 request without the product's encoder.
func frame(command uint32, name, value string) string {
	word := func(n int) string { return string(binary.NativeEndian.AppendUint32(nil, uint32(n))) }
	return word(int(command)) + word(len(name)) + name + word(len(value)) + value
}

func (f *fixture) set(name, value string) reply { return f.send(frame(0x00020001, name, value)) }
func (f *fixture) unset(name string) reply      { return f.send(frame(0x5e020001, name, "")) }
func (f *fixture) why(name string) string       { return f.send(frame(0x5e020002, name, "")).text }

func (r reply) want(t testing.TB, code int, reason string) {
	t.Helper()
	if r.code != code || !strings.Contains(r.text, reason) {
		t.Errorf("reply %#x %q, want %#x %q", r.code, r.text, code, reason)
	}
}

// holds checks properties given as name=value.
func (f *fixture) holds(settings ...string) {
	f.t.Helper()
	for _, setting := range settings {
		if name, value, _ := strings.Cut(setting, "="); f.Get(name) != value {
			f.t.Errorf("%s is %q, want %q", name, f.Get(name), value)
		}
	}
}

func contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}
