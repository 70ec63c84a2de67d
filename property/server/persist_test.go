package server

import (
	"fmt"
	"net"
	"os"
	"sync"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
)

const storePath = "/data/property/persistent_properties"

func (f *fixture) stored() string {
	data, err := os.ReadFile(f.cfg.path(storePath))
	must.Do(f.t, err)
	return string(data)
}

func TestSavedBeatsDefault(t *testing.T) {
	t.Parallel()
	f := start(t, Config{}, map[string]string{"/default.prop": "persist.a=default\npersist.untouched=default\n"})
	f.set("persist.a", "early").want(t, 0x24, "not loaded yet")
	must.Do(t, f.Set("persist.from_rc", "default"))
	f.LoadPersist()
	f.holds("ro.persistent_properties.ready=true")
	f.set("persist.a", "1").want(t, 0, "")
	if got := f.stored(); got != "\x0a\x0e\x0a\x09persist.a\x12\x011" {
		t.Errorf("the store holds %q", got)
	}
	must.Do(t, f.Set("persist.b", "2"))

	f = f.reboot("")
	f.holds("persist.a=1", "persist.b=2", "persist.from_rc=")
	contains(t, f.why("persist.a"), "set by: "+storePath+"\nlost: /default.prop:1\n")
	for _, name := range []string{"persist.a", "persist.b", "persist.untouched", "persist.never"} {
		f.unset(name).want(t, 0, "")
	}
	f.unset("a").want(t, 0x10, "only a persist.")
	f.unset("ctl.start").want(t, 0x10, "only a persist.")
	f.holds("persist.a=default", "persist.b=", "persist.untouched=default")
	if got := f.stored(); got != "" {
		t.Errorf("the store holds %q", got)
	}
}

func TestIgnoredStore(t *testing.T) {
	t.Parallel()
	f := start(t, Config{}, map[string]string{"/default.prop": "persist.t=good\n"})
	f.set("ro.boot.persist", "ignore").want(t, 0, "") // only the kernel command line can say so
	f.LoadPersist()
	f.set("persist.t", "bad").want(t, 0, "")
	f.set("persist.other", "1").want(t, 0, "")
	before := f.stored()

	f = f.reboot("androidboot.persist=ignore")
	f.set("persist.t", "x").want(t, 0x24, "androidboot.persist=ignore")
	must.Do(t, f.Set("persist.from_rc", "1"))
	f.holds("persist.t=good", "persist.other=", "ro.persistent_properties.ready=true")
	if f.stored() != before {
		t.Error("the store was changed")
	}
	f.unset("persist.t").want(t, 0, "")
	f.reboot("").holds("persist.t=good", "persist.other=1")
}

func TestStaged(t *testing.T) {
	t.Parallel()
	f := start(t, Config{}, nil)
	f.LoadPersist()
	f.set("persist.a", "old").want(t, 0, "")
	f.set("next_boot.persist.a", "new").want(t, 0, "")
	f.set("next_boot.ro.a", "new").want(t, 0x10, "only a persist.")
	f.LoadPersist()
	f.holds("persist.a=old")
	f = f.reboot("")
	f.holds("persist.a=new", "next_boot.persist.a=")
	f.set("persist.a", "newer").want(t, 0, "")
	f.reboot("").holds("persist.a=newer")
}

func TestUnreadableStoreIsNotOverwritten(t *testing.T) {
	t.Parallel()
	f := start(t, Config{}, map[string]string{storePath: "precious"})
	must.Do(t, os.Chmod(f.cfg.path(storePath), 0o666))
	f.LoadPersist()
	f.set("persist.a", "1").want(t, 0x24, "mode 0666")
	if f.stored() != "precious" {
		t.Error("the store was changed")
	}
}

func TestValueWithNoRoomIsNotSaved(t *testing.T) {
	t.Parallel()
	f := start(t, Config{}, nil)
	f.LoadPersist()
	for i, width := 0, 60000; width > 0; i++ {
		if f.Set(fmt.Sprintf("%0*d", width, i), "") != nil {
			width /= 2
		}
	}
	f.set("persist.a", "1").want(t, 0x24, "area is full")
	f.reboot("").holds("persist.a=")
}

func TestConcurrentSaves(t *testing.T) {
	t.Parallel()
	f := start(t, Config{}, nil)
	f.LoadPersist()
	f.saver.disk.Lock()
	var conns []net.Conn
	for i := range 16 {
		conns = append(conns, f.dial(frame(0x00020001, fmt.Sprint("persist.", i), "1")))
	}
	f.set("a", "1").want(t, 0, "") // so the others have been read, and a slow disk delays nobody else
	f.holds("persist.0=")
	f.saver.disk.Unlock()
	for _, conn := range conns {
		readReply(conn).want(t, 0, "")
	}

	var writers sync.WaitGroup
	var want []string
	for w := range 16 {
		want = append(want, fmt.Sprintf("persist.%d=9", w))
		writers.Go(func() {
			for i := range 10 {
				f.set(fmt.Sprint("persist.", w), fmt.Sprint(i)).want(t, 0, "")
			}
		})
	}
	wait.Group(t, "the writers", &writers)
	f.reboot("").holds(want...)
}
