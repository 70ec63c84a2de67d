package property

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/property/contexts"
	"github.com/seinit/seinit/property/server"
	"github.com/seinit/seinit/textfile"
)

func is(t *testing.T, err error, kinds ...error) {
	t.Helper()
	for _, kind := range kinds {
		if !errors.Is(err, kind) {
			t.Errorf("got %v, want %v", err, kind)
		}
	}
}

// TestMain gives the examples a service of their own.
func TestMain(m *testing.M) {
	err := enterScratch()
	if err == nil {
		_, err = startService(server.Config{})
	}
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(system.root) //nolint:errcheck // no test is left to fail
	m.Run()
}

// enterScratch points the package at an empty folder, whose name is short enough for a socket.
func enterScratch() error {
	root, err := os.MkdirTemp("", "prop")
	if err != nil {
		return err
	}
	system = &service{root: root}
	return errors.Join(os.MkdirAll(root+"/dev/socket", 0o755), os.Mkdir(root+"/data", 0o755))
}

func startService(cfg server.Config) (*server.Server, error) {
	var owners strings.Builder // the tests need not run as root
	for c := 'a'; c <= 'z'; c++ {
		fmt.Fprintf(&owners, "%c %d\n", c, os.Getuid())
	}
	table, err := contexts.Parse(textfile.File{Text: "typed u:r:typed exact enum a b\nsecret. u:r:secret\n"})
	err = errors.Join(err, os.WriteFile(system.root+"/property_owners", []byte(owners.String()), 0o600))
	if err != nil {
		return nil, err
	}
	cfg.Root, cfg.Container, cfg.Contexts = system.root, true, cmp.Or(cfg.Contexts, table)
	s, err := server.New(cfg)
	if err != nil {
		return nil, err
	}
	s.LoadBoot()
	s.LoadPersist()
	return s, s.Serve()
}

// isolate leaves one test without a service, until it calls serve.
func isolate(t testing.TB) {
	outer := system
	must.Do(t, enterScratch())
	root := system.root
	t.Cleanup(func() {
		system = outer
		must.Do(t, os.RemoveAll(root))
	})
}

func serve(t testing.TB, cfg server.Config) *server.Server {
	s, err := startService(cfg)
	must.Do(t, err)
	return s
}

func TestGetAndSet(t *testing.T) {
	for _, single := range []bool{false, true} {
		isolate(t)
		_, err := Get("a")
		is(t, err, ErrNoService)
		is(t, Set(wait.Context(t), "a", "1"), ErrNoService)
		serve(t, server.Config{SingleArea: single})
		_, err = Get("a")
		is(t, err, ErrUnset)

		want := []Property{
			{"a", "first"}, {"a", "again"}, {"a", "中"},
			{"ro.long", strings.Repeat("v", 200)}, {"secret.a", "1"}, {"persist.a", "1"},
		}
		for _, p := range want {
			must.Do(t, Set(wait.Context(t), p.Name, p.Value))
			if got, err := Get(p.Name); got != p.Value || err != nil {
				t.Errorf("%s is %q, %v", p.Name, got, err)
			}
		}
		all, err := List()
		must.Do(t, err)
		if all[0] != want[2] || !slices.Contains(all, want[3]) || all[len(all)-1] != want[4] {
			t.Errorf("listed %q", all)
		}
		must.Do(t, Unset(wait.Context(t), "persist.a"))
		_, err = Get("persist.a")
		is(t, err, ErrUnset)
		if info, err := Describe("typed"); single {
			is(t, err, errors.ErrUnsupported)
		} else if info != (Info{"u:r:typed", "enum a b"}) {
			t.Errorf("described as %+v, %v", info, err)
		}
	}
}

func TestErrors(t *testing.T) {
	isolate(t)
	serve(t, server.Config{})
	for _, c := range []struct {
		name, value string
		want        error
	}{
		{"ro.hardware", "x", ErrReadOnly}, {"a b", "", ErrInvalidName}, {"typed", "c", ErrInvalidValue},
		{"a", strings.Repeat("v", 92), ErrInvalidValue}, {"ctl.start", "x", ErrControl},
		{"selinux.reload_policy", "1", ErrFailed},
	} {
		is(t, Set(wait.Context(t), c.name, c.value), c.want)
	}
	err := Set(wait.Context(t), "typed", "c")
	if !strings.HasPrefix(err.Error(), "typed: the value must be one of: a b") {
		t.Error(err)
	}
	_, err = Get("a..b")
	is(t, err, ErrInvalidName)
}

func TestAndroidsBareReply(t *testing.T) {
	isolate(t)
	l, err := net.Listen("unix", system.root+"/dev/socket/property_service")
	must.Do(t, err)
	defer l.Close()
	go func() {
		for _, reply := range []string{"\x18\x00\x00\x00", ""} {
			conn, _ := l.Accept()
			_, _ = conn.Read(make([]byte, 100))
			_, _ = io.WriteString(conn, reply)
			conn.Close()
		}
	}()
	is(t, Set(wait.Context(t), "a", "1"), ErrDenied)
	is(t, Set(wait.Context(t), "a", "1"), ErrFailed)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	is(t, Set(ctx, "a", "1"), context.DeadlineExceeded)
}

func TestTypedGetters(t *testing.T) {
	isolate(t)
	s := serve(t, server.Config{})
	show := func(value any, err error) string {
		if errors.Is(err, ErrInvalidValue) {
			return "-"
		}
		must.Do(t, err)
		return fmt.Sprint(value)
	}
	for value, want := range map[string]string{
		"1":    "true 1 1 1",
		"off":  "false - - -",
		"-2":   "- -2 - -2",
		"0x10": "- 16 16 -",
		"010":  "- 10 10 10",
		"1.5":  "- - - 1.5",
	} {
		must.Do(t, s.Set("a", value))
		got := strings.Join([]string{show(Bool("a")), show(Int("a")), show(Uint("a")), show(Float("a"))}, " ")
		if got != want {
			t.Errorf("%s: %s, want %s", value, got, want)
		}
	}
	_, err := Int("b")
	is(t, err, ErrUnset)
}

func TestRepeatedGetAllocatesNothing(t *testing.T) {
	isolate(t)
	s := serve(t, server.Config{})
	names := []string{"ro.long"}
	must.Do(t, s.Set("ro.long", strings.Repeat("v", 200)))
	for i := range 1000 {
		names = append(names, fmt.Sprint("a.", i))
		must.Do(t, s.Set(names[i+1], "value"))
	}
	getAll := func() {
		for _, name := range names {
			if value, err := Get(name); value != s.Get(name) {
				t.Errorf("%s is %q, %v", name, value, err)
			}
		}
	}
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(getAll)
	}
	wait.Group(t, "the readers", &readers)
	names = append(names, "not.set")
	if n := testing.AllocsPerRun(20, getAll); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestWait(t *testing.T) {
	isolate(t)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	is(t, Wait(ended, "a", "1"), context.Canceled, ErrNoService)

	done := make(chan error)
	go func() { done <- Wait(t.Context(), "turn", "0") }()
	s := serve(t, server.Config{})
	must.Do(t, s.Set("turn", "0"))
	must.Do(t, wait.Receive(t, "Wait to return", done))
	must.Do(t, Wait(ended, "turn", "0"))
	must.Do(t, Wait(ended, "unset", ""))
	is(t, Wait(ended, "turn", "1"), context.Canceled)
	is(t, Wait(wait.Context(t), "bad name", "1"), ErrInvalidName)

	// The goroutines take turns, so one lost wake-up would stop them all.
	const waiters, turns = 4, 2000
	for r := range waiters {
		go func() {
			var err error
			for turn := r; turn < turns && err == nil; turn += waiters {
				err = errors.Join(Wait(t.Context(), "turn", fmt.Sprint(turn)), s.Set("turn", fmt.Sprint(turn+1)))
			}
			done <- err
		}()
	}
	for range waiters {
		must.Do(t, wait.Receive(t, "Wait to return", done))
	}
}

func TestWatch(t *testing.T) {
	isolate(t)
	s := serve(t, server.Config{})
	must.Do(t, s.Set("w.old", "1"))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	changes, err := Watch(ctx, "w.")
	must.Do(t, err)
	for _, want := range []Property{{"w.new", "1"}, {"w.old", "1"}, {"w.old", ""}} {
		must.Do(t, errors.Join(s.Set("other", "1"), s.Set(want.Name, want.Value)))
		if got := wait.Receive(t, "a change", changes); got != want {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	cancel()
	if extra := wait.Receive(t, "the end", changes); extra != (Property{}) {
		t.Errorf("got %v after the end", extra)
	}
}
