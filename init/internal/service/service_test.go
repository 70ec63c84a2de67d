package service

import (
	"errors"
	"slices"
	"syscall"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/seinit/seinit/internal/config/rc"
)

// world is a fake system with a clock that the test advances.
type world struct {
	t           interface{ Fatalf(string, ...any) }
	now         time.Duration
	booted      bool
	launchError syscall.Errno

	alive              bool
	signals            []syscall.Signal // of the current process
	published          State
	changes            int
	tries, hooks, fail int
	fatal              bool
}

func (w *world) Now() time.Duration  { return w.now }
func (w *world) BootCompleted() bool { return w.booted }
func (w *world) OnRestart()          { w.hooks++ }
func (w *world) Changed(s State)     { w.published = s; w.changes++ }
func (w *world) Failed(fatal bool)   { w.fail++; w.fatal = w.fatal || fatal }

func (w *world) Launch() (bool, error) {
	if w.alive {
		w.t.Fatalf("a second process was started")
	}
	if w.tries++; w.launchError != 0 {
		return errors.Is(w.launchError, syscall.EAGAIN), w.launchError
	}
	w.alive, w.signals = true, nil
	return false, nil
}

func (w *world) Signal(sig syscall.Signal) {
	if !w.alive {
		w.t.Fatalf("%v was sent to no process", sig)
	}
	w.signals = append(w.signals, sig)
}

func (w *world) exit(s *Service, success bool) {
	w.alive = false
	s.Exited(success)
}

// model states the manual's rules in terms of what is wanted and what exists. It has no states.
type model struct {
	def *rc.Service
	w   *world // only for the clock and the launch error

	wanted, disabled, enabled, passedOver, once bool
	request                                     string // the last one about the current process
	process, ready, doomed                      bool
	started, notBefore, killAt                  time.Duration
	signals                                     []syscall.Signal
	tries, hooks, fail                          int
}

func (m *model) state() State {
	switch {
	case m.process && m.doomed:
		return Stopping
	case m.process && m.def.Notify && !m.ready:
		return Starting
	case m.process:
		return Running
	case m.wanted:
		return Restarting
	}
	return Stopped
}

func (m *model) launch(automatic bool) {
	m.tries++
	m.started, m.request, m.ready, m.doomed, m.killAt = m.w.now, "", false, false, 0
	if m.process = m.w.launchError == 0; m.process {
		m.signals = nil
		return
	}
	m.fail++
	m.notBefore = m.started + max(m.def.RestartPeriod, 5*time.Second)
	if m.def.Oneshot || m.once || !automatic && m.w.launchError != syscall.EAGAIN {
		m.wanted, m.once = false, false
	}
}

func (m *model) doom() {
	if m.process && !m.doomed {
		m.doomed, m.signals = true, []syscall.Signal{syscall.SIGKILL}
		if m.def.GentleKill {
			m.signals, m.killAt = []syscall.Signal{syscall.SIGTERM}, m.w.now+200*time.Millisecond
		}
	}
}

func (m *model) start() {
	m.wanted, m.disabled, m.passedOver = true, false, false
	if !m.process {
		m.launch(false)
	} else if m.doomed && (m.request == "" || m.request == "stop") {
		m.request = "start"
	}
}

func (m *model) stop(disable bool) {
	m.disabled = m.disabled || disable || m.def.Disabled && !m.enabled
	m.wanted, m.passedOver, m.request, m.once = false, false, "stop", m.once && m.process
	m.doom()
}

func (m *model) restart(request string) {
	if m.process {
		m.wanted, m.disabled, m.passedOver, m.request = true, false, false, request
		m.doom()
	} else if !m.wanted || request == "restart" {
		m.start()
	}
}

func (m *model) exit(success bool) {
	m.process = false
	period := map[string]time.Duration{"": m.def.RestartPeriod, "paced": max(m.def.RestartPeriod, 5*time.Second)}[m.request]
	if m.request == "" && !success {
		m.fail, period = m.fail+1, max(period, 5*time.Second)
	}
	switch {
	case m.request == "stop":
		m.once = false
	case m.request == "start":
		m.launch(false)
	case m.request == "" && (m.def.Oneshot || m.once):
		m.wanted, m.disabled, m.once = false, true, false
	default:
		m.hooks, m.notBefore = m.hooks+1, m.started+period
	}
}

func (m *model) settle() {
	switch now := m.w.now; {
	case !m.process && m.wanted && now >= m.notBefore:
		m.launch(true)
	case m.process && m.killAt != 0 && now >= m.killAt:
		m.signals, m.killAt = append(m.signals, syscall.SIGKILL), 0
	case m.process && m.def.Timeout != 0 && now >= m.started+m.def.Timeout:
		m.doom()
	}
}

func TestAgainstModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		flag := func(name string) bool { return rapid.Bool().Draw(t, name) }
		pick := func(name string, ms ...time.Duration) time.Duration {
			return rapid.SampledFrom(ms).Draw(t, name) * time.Millisecond
		}
		def := &rc.Service{
			Disabled: flag("disabled"), Oneshot: flag("oneshot"), Notify: flag("notify"), GentleKill: flag("gentle"),
			RestartPeriod: pick("period", 0, 1000, 5000, 60_000), Timeout: pick("timeout", 0, 2000),
		}
		w := &world{t: t, now: time.Second, published: Stopped}
		s, m := New(def, w), &model{def: def, w: w, disabled: def.Disabled}
		var hadDeadline bool
		var changes int
		t.Repeat(map[string]func(*rapid.T){
			"start":      func(*rapid.T) { _ = s.Start(); m.start() },
			"exec_start": func(*rapid.T) { _ = s.StartOnce(); m.once = true; m.start() },
			"stop":       func(*rapid.T) { s.Stop(); m.stop(true) },
			"reset":      func(*rapid.T) { s.Reset(); m.stop(false) },
			"restart":    func(*rapid.T) { _ = s.Restart(false); m.restart("restart") },
			"onrestart":  func(*rapid.T) { _ = s.Restart(true); m.restart("paced") },
			"ready":      func(*rapid.T) { s.Ready(); m.ready = true },
			"class_start": func(*rapid.T) {
				_ = s.StartClass()
				if m.passedOver = m.disabled; !m.disabled {
					m.start()
				}
			},
			"enable": func(*rapid.T) {
				_ = s.Enable()
				if m.disabled, m.enabled = false, true; m.passedOver {
					m.start()
				}
			},
			"exit": func(t *rapid.T) {
				if !w.alive {
					t.Skip()
				}
				success := flag("success")
				w.exit(s, success)
				m.exit(success)
			},
			"time": func(*rapid.T) {
				w.now += pick("wait", 0, 199, 200, 1000, 4999, 5000, 60_000)
				s.Tick()
				m.settle()
			},
			"trouble": func(t *rapid.T) {
				w.launchError = rapid.SampledFrom([]syscall.Errno{0, 0, syscall.EAGAIN, syscall.ENOENT}).Draw(t, "errno")
			},
			"": func(t *rapid.T) {
				got := []any{s.State(), w.published, s.Alive(), w.alive, s.Disabled(), w.tries, w.hooks, w.fail}
				want := []any{m.state(), m.state(), m.process, m.process, m.disabled, m.tries, m.hooks, m.fail}
				if !slices.Equal(got, want) || !slices.Equal(w.signals, m.signals) {
					t.Fatalf("got %v %v, want %v %v", got, w.signals, want, m.signals)
				}
				_, hasDeadline := s.Deadline()
				if hasDeadline && !hadDeadline && changes == w.changes {
					t.Fatalf("a deadline appeared unannounced, so the loop would sleep through it")
				}
				hadDeadline, changes = hasDeadline, w.changes
			},
		})
	})
}

func TestStartWhileDyingIsNotLost(t *testing.T) {
	w := &world{t: t}
	s := New(&rc.Service{}, w)
	_ = s.Start()
	s.Stop()
	_ = s.Start()
	if w.exit(s, false); s.State() != Running || w.tries != 2 {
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
		w := &world{t: t, booted: c.booted}
		s := New(&rc.Service{Critical: &rc.Critical{Window: 4 * time.Minute}}, w)
		fatalAt := 0
		for i := 1; i <= 20 && !w.fatal; i++ {
			_ = s.Start()
			if w.now += c.life; c.requested {
				_ = s.Restart(false)
			}
			if w.exit(s, c.success); w.fatal {
				fatalAt = i
			}
		}
		if fatalAt != c.fatalAt {
			t.Errorf("%s: fatal at exit %d, want %d", c.name, fatalAt, c.fatalAt)
		}
	}
}
