package server

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/sys/ratelimit"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/property/contexts"
	"github.com/seinit/seinit/property/internal/wire"
)

func TestResultCodes(t *testing.T) {
	t.Parallel()
	f := start(t, Config{}, nil)
	f.send("\x01\x00\x02\x00\x03\x00\x00\x00a.b\x01\x00\x00\x001").want(t, 0, "")
	f.send("\x01\x00").want(t, 0x04, "command word")
	f.send("\x01\x00\x02\x00\x03\x00\x00\x00a").want(t, 0x08, "cut short")
	readReply(f.dial("\x01\x00\x02\x00\x00\x00\x01\x00")).want(t, 0x08, "65536 bytes is over the limit of 65535")
	readReply(f.dial("GET / HTTP/1.0\r\n\r\n")).want(t, 0x1b, "unknown command")
	f.set("ro.empty", "").want(t, 0, "")
	f.set("ro.empty", "secret").want(t, 0x0b, "read-only")
	f.set("selinux.policy.generation", "9").want(t, 0x0b, "only init")
	f.set("a..b", "secret").want(t, 0x10, "dot")
	f.set("typed", "secret").want(t, 0x14, "signed 64-bit integer (property_contexts:2)")
	f.set("a.b", "secret"+strings.Repeat("v", 86)).want(t, 0x14, "limit of 91")
	f.set("ctl.start", "x").want(t, 0x20, "")

	long := strings.Repeat("v", 65535)
	f.set("ro."+long[3:], long).want(t, 0, "")
	for i := 0; ; i++ {
		if r := f.set(fmt.Sprint("ro.big", i), long); r.code != 0 {
			r.want(t, 0x24, "area is full")
			break
		}
	}
	f.set("typed", "7").want(t, 0, "")
	f.holds("a.b=1", "ro.empty=", "typed=7", "ro.big0="+long, "ro.property_service.version=2")
	if strings.Contains(f.log(), "secret") {
		t.Errorf("a value was logged:\n%s", f.log())
	}
}

func TestVersion1(t *testing.T) {
	t.Parallel()
	f := start(t, Config{}, nil)
	f.LoadPersist()
	for _, name := range []string{"a.b", "persist.a", "bad/name"} {
		request := make([]byte, 128)
		request[0] = 1
		copy(request[4:], name)
		copy(request[36:], "1")
		f.send(string(request[:100])).want(t, -1, "")
		f.holds(name + "=")
		f.send(string(request)).want(t, -1, "")
	}
	f.holds("a.b=1", "persist.a=1", "bad/name=")
	f.reboot("").holds("persist.a=1")
}

func TestUIDRule(t *testing.T) {
	t.Parallel()
	f := start(t, Config{},
		map[string]string{ownersFile: "debug. shell\nctl.web 5000\nctl.stop$db 5000\nnext_boot. shell\n"})
	for _, c := range []struct {
		uid         uint32
		name, value string
		want        wire.Code
	}{
		{0, "any", "", 0}, {1000, "any", "", 0}, {2000, "debug.a", "", 0},
		{2000, "any", "", 0x18}, {5000, "debug.a", "", 0x18},
		{2000, "typed", "permission comes before type", 0x18},
		{2000, "next_boot.persist.a", "", 0x18},
		{5000, "ctl.restart", "web", 0}, {5000, "ctl.oneshot_on", "web", 0x20},
		{5000, "ctl.stop", "db", 0}, {5000, "ctl.start", "db", 0x20},
	} {
		var got wire.Code
		if refusal := f.decide(&call{wire.Request{Name: c.name, Value: c.value}, origin{uid: c.uid}}); refusal != nil {
			got = refusal.Code
		}
		if got != c.want {
			t.Errorf("%+v: code %#x", c, got)
		}
	}
}

func TestSpecialNames(t *testing.T) {
	t.Parallel()
	calls, relabel := make(chan string, 10), make(chan struct{})
	reloadErr := errors.New("the policy is truncated")
	f := start(t, Config{
		Control: func(verb, service string) error {
			if service == "nosuch" {
				return errors.New("no such service")
			}
			calls <- verb + " " + service
			return nil
		},
		Powerctl:     func(value string) { calls <- value },
		ReloadPolicy: func() (err error) { err, reloadErr = reloadErr, nil; return err },
		Restorecon:   func(path string) error { <-relabel; calls <- path; return nil },
	}, nil)
	f.set("ctl.restart", "web").want(t, 0, "")
	f.set("ctl.start", "nosuch").want(t, 0x20, "no such service")
	f.set("sys.powerctl", "reboot,userspace").want(t, 0x14, "not supported")
	f.set("sys.powerctl", "halt").want(t, 0x14, "shutdown[,REASON]")
	f.set("sys.powerctl", "reboot,recovery").want(t, 0, "")
	f.set("selinux.reload_policy", "1").want(t, 0x24, "truncated")
	f.set("selinux.restorecon_recursive", "data").want(t, 0x14, "absolute")
	f.set("selinux.restorecon_recursive", "/data").want(t, 0, "")
	f.holds("ctl.restart=", "sys.powerctl=", "selinux.reload_policy=", "selinux.restorecon_recursive=")
	f.set("selinux.reload_policy", "1").want(t, 0, "")
	f.set("net.dns1", "x").want(t, 0, "")
	f.set("net.dns1", "x").want(t, 0, "")
	f.holds("net.change=net.dns1")
	if want := []string{"selinux.reload_policy=1", "net.dns1=x", "net.dns1=x"}; !slices.Equal(f.lastChanges(3), want) {
		t.Errorf("triggers: %q", f.lastChanges(3))
	}
	close(relabel)
	var got []string
	for range 3 {
		got = append(got, wait.Receive(t, "a hook", calls))
	}
	if !slices.Equal(got, []string{"restart web", "reboot,recovery", "/data"}) {
		t.Errorf("hooks: %q", got)
	}
	wait.Until(t, "the relabel", func() bool { return f.Get("selinux.restorecon_recursive") == "/data" })
}

func TestStalledLoopHoldsUpControlsOnly(t *testing.T) {
	t.Parallel()
	entered, release := make(chan struct{}), make(chan struct{})
	f := start(t, Config{Control: func(string, string) error { entered <- struct{}{}; <-release; return nil }}, nil)
	var stalled []net.Conn
	for range maxWaitingPerUser {
		stalled = append(stalled, f.dial(frame(0x00020001, "ctl.start", "x")))
		wait.Receive(t, "the hook", entered)
	}
	f.set("ctl.start", "x").want(t, 0x20, "too many requests")
	f.set("a", "1").want(t, 0, "")
	close(release)
	for _, conn := range stalled {
		readReply(conn).want(t, 0, "")
	}
}

func TestSlowClients(t *testing.T) {
	t.Parallel()
	f := start(t, Config{}, nil)
	first := f.dial("")
	var last net.Conn
	for range maxSlow + 100 {
		last = f.dial("\x01\x00\x02\x00\x03")
	}
	f.set("a", "1").want(t, 0, "")

	request := frame(0x00020001, "b", "2")
	conn := f.dial("")
	for i := range len(request) {
		_, err := conn.Write([]byte{request[i]})
		must.Do(t, err)
		f.set("a", "1").want(t, 0, "")
	}
	readReply(conn).want(t, 0, "")
	readReply(first).want(t, 0x04, "") // to make room
	readReply(last).want(t, 0x08, "")  // at its deadline
	f.holds("b=2")
}

func TestAFullListDropsAConnectionOfTheUserWithTheMost(t *testing.T) {
	l := newPending()
	l.capacity = 3
	join := func(fd int, uid uint32, bytes int) {
		l.add(&connection{fd: fd, call: call{from: origin{uid: uid}}}, make([]byte, bytes))
	}
	for fd, uid := range []uint32{1, 2, 2, 2} {
		join(fd, uid, 0)
	}
	if !l.overfull() || l.victim().fd != 1 {
		t.Fatalf("the victim is %d, not the oldest connection of the user with the most", l.victim().fd)
	}
	l.remove(l.byFD[0])
	l.remove(l.victim())
	if l.overfull() {
		t.Fatal("still full")
	}
	join(9, 3, maxSlowBytes+1)
	if !l.overfull() || l.victim().fd != 9 {
		t.Error("the victim is not the user who holds the most bytes")
	}
}

func TestLogIsBoundedAndCannotBeForged(t *testing.T) {
	t.Parallel()
	f := start(t, Config{}, nil)
	began := time.Now()
	for range 1000 {
		f.set("persist./../x\ninit: forged"+strings.Repeat("n", 5000), "1").want(t, 0x10, "")
	}
	allowed := ratelimit.Burst + 2*int(time.Since(began)/ratelimit.Interval) + 2
	log := f.log()
	if strings.Count(log, "\n") > allowed || len(log) > 400*allowed || strings.Contains(log, "init: forged") {
		t.Errorf("%d lines, of %d allowed:\n%.1000s", strings.Count(log, "\n"), allowed, log)
	}
}

func TestSwapPolicy(t *testing.T) {
	t.Parallel()
	f := start(t, Config{}, nil)
	var during net.Conn
	must.Do(t, f.SwapPolicy(func() (*contexts.Table, error) {
		during = f.dial(frame(0x00020001, "a.b", "text"))
		return table(t, "* u:r:default\na. u:r:new prefix bool\nctl. u:r:ctl\n"), f.Set("from.init", "1")
	}))
	readReply(during).want(t, 0x14, "bool")
	if f.SwapPolicy(func() (*contexts.Table, error) { return nil, os.ErrInvalid }) == nil {
		t.Error("the error was lost")
	}
	f.set("typed", "text").want(t, 0, "")
	contains(t, f.log(), "a. is now set as u:r:new (property_contexts:2), "+
		"but stays readable as u:r:default until the next boot", "typed is now set as u:r:default")
	contains(t, f.why("a.b"), "context: u:r:new (property_contexts:2)\narea: u:r:default, until the next boot\n")
	if strings.Contains(f.log(), "ctl.") {
		t.Error("ctl. names are in no area")
	}
}
