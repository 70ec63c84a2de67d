package service

import (
	"syscall"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/config/rc"
)

// fakeSystem has a clock that the test advances.
type fakeSystem struct {
	t      interface{ Fatalf(string, ...any) }
	now    time.Duration
	booted bool

	alive                        bool
	signals                      []syscall.Signal // of the current process
	entered                      State
	entries                      int
	tries, hooks, fail, abandons int
	fatal                        bool
}

func (w *fakeSystem) Now() time.Duration  { return w.now }
func (w *fakeSystem) BootCompleted() bool { return w.booted }
func (w *fakeSystem) OnRestart()          { w.hooks++ }
func (w *fakeSystem) Abandon()            { w.abandons++ }
func (w *fakeSystem) Entered(s State)     { w.entered, w.entries = s, w.entries+1 }
func (w *fakeSystem) Failed(fatal bool)   { w.fail, w.fatal = w.fail+1, w.fatal || fatal }

func (w *fakeSystem) Launch() {
	if w.alive {
		w.t.Fatalf("a second process was started")
	}
	w.tries++
	w.alive, w.signals = true, nil
}

func (w *fakeSystem) Signal(sig syscall.Signal) {
	if !w.alive {
		w.t.Fatalf("%v was sent to no process", sig)
	}
	w.signals = append(w.signals, sig)
}

func (w *fakeSystem) exit(s *Service, success bool) {
	w.alive = false
	s.Exited(success)
}

func TestStartWhileDyingIsNotLost(t *testing.T) {
	w := &fakeSystem{t: t}
	s := New(&rc.Service{}, w)
	s.Start()
	s.Launched()
	s.Stop()
	s.Start()
	w.exit(s, false)
	if s.State() != Launching || w.tries != 2 {
		t.Errorf("%s after %d starts", s.State(), w.tries)
	}
}

func TestCritical(t *testing.T) {
	for _, c := range []struct {
		name            string
		booted, success bool
		requested       bool
		life            time.Duration
		fatalAt         int
	}{
		{"quick failures", true, false, false, 59 * time.Second, 5},
		{"slow failures", true, false, false, 60 * time.Second, 0},
		{"slow failures during the boot", false, false, false, time.Hour, 5},
		{"clean exits", true, true, false, time.Second, 0},
		{"requested restarts", true, false, true, time.Second, 0},
	} {
		w := &fakeSystem{t: t, booted: c.booted}
		s := New(&rc.Service{Critical: &rc.Critical{Window: 4 * time.Minute}}, w)
		fatalAt := 0
		for i := 1; i <= 20 && !w.fatal; i++ {
			s.Start()
			s.Launched()
			w.now += c.life
			if c.requested {
				s.Restart(false)
			}
			w.exit(s, c.success)
			if w.fatal {
				fatalAt = i
			}
		}
		if fatalAt != c.fatalAt {
			t.Errorf("%s: fatal at exit %d, want %d", c.name, fatalAt, c.fatalAt)
		}
	}
}
