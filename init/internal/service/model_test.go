package service

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/seinit/seinit/internal/config/rc"
)

// model states the manual's rules in terms of what is wanted and what exists. It has no states.
type model struct {
	def *rc.Service
	w   *fakeSystem // only for the clock

	wanted, disabled, enabled, passedOver, once bool
	request                                     string // the last one about the current process
	launching, automatic                        bool
	process, ready, ending                      bool
	started, launched, notBefore                time.Duration
	killAt, abandonAt                           time.Duration
	signals                                     []syscall.Signal
	tries, hooks, fail, abandons                int
}

func (m *model) state() State {
	switch {
	case m.process && m.ending:
		return Stopping
	case m.launching:
		return Launching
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
	m.started, m.automatic, m.request, m.signals = m.w.now, automatic, "", nil
	m.process, m.launching, m.ready, m.ending = true, true, false, false
	m.killAt, m.abandonAt = 0, 0
}

func (m *model) launchWorked() {
	m.launching, m.launched = false, m.w.now
	if m.ending {
		m.signals = append(m.signals, syscall.SIGKILL)
	}
}

func (m *model) launchFailed(transient bool) {
	m.launching = false
	if m.ending {
		m.exit(false)
		return
	}
	m.process = false
	m.fail++
	m.notBefore = m.w.now + max(m.def.RestartPeriod, 5*time.Second)
	if m.def.Oneshot || m.once || !m.automatic && !transient {
		m.wanted, m.once = false, false
	}
}

func (m *model) kill() {
	m.signals = append(m.signals, syscall.SIGKILL)
	m.killAt, m.abandonAt = 0, m.w.now+10*time.Second
}

func (m *model) end() {
	if !m.process || m.ending {
		return
	}
	m.ending = true
	switch stop := m.def.Stop; {
	case m.launching, stop != nil && stop.Timeout == 0, stop == nil && !m.def.GentleKill:
		m.kill()
	case stop != nil:
		m.signals, m.killAt = []syscall.Signal{stop.Signal}, m.w.now+stop.Timeout
	default:
		m.signals, m.killAt = []syscall.Signal{syscall.SIGTERM}, m.w.now+200*time.Millisecond
	}
}

func (m *model) start() {
	m.wanted, m.disabled, m.passedOver = true, false, false
	if !m.process {
		m.launch(false)
	} else if m.ending && (m.request == "" || m.request == "stop") {
		m.request = "start"
	}
}

func (m *model) stop(disable bool) {
	m.disabled = m.disabled || disable || m.def.Disabled && !m.enabled
	m.wanted, m.passedOver, m.request, m.once = false, false, "stop", m.once && m.process
	m.end()
}

func (m *model) restart(request string) {
	if m.process {
		m.wanted, m.disabled, m.passedOver, m.request = true, false, false, request
		m.end()
	} else if !m.wanted || request == "restart" {
		m.start()
	}
}

func (m *model) exit(success bool) {
	m.process = false
	periods := map[string]time.Duration{"": m.def.RestartPeriod, "paced": max(m.def.RestartPeriod, 5*time.Second)}
	period := periods[m.request]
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

func (m *model) tick() {
	switch now := m.w.now; {
	case !m.process:
		if m.wanted && now >= m.notBefore {
			m.launch(true)
		}
	case m.killAt != 0 && now >= m.killAt:
		m.kill()
	case m.abandonAt != 0 && now >= m.abandonAt:
		m.abandons, m.abandonAt = m.abandons+1, 0
	case !m.launching && m.def.Timeout != 0 && now >= m.launched+m.def.Timeout:
		m.end()
	}
}

func drawTime(t *rapid.T, name string, milliseconds ...time.Duration) time.Duration {
	return rapid.SampledFrom(milliseconds).Draw(t, name) * time.Millisecond
}

func drawService(t *rapid.T) *rc.Service {
	stops := []*rc.Stop{nil, nil, {Signal: syscall.SIGTERM}, {Signal: syscall.SIGQUIT, Timeout: 5 * time.Second}}
	return &rc.Service{
		Disabled:      rapid.Bool().Draw(t, "disabled"),
		Oneshot:       rapid.Bool().Draw(t, "oneshot"),
		Notify:        rapid.Bool().Draw(t, "notify"),
		GentleKill:    rapid.Bool().Draw(t, "gentle_kill"),
		Stop:          rapid.SampledFrom(stops).Draw(t, "stop_timeout"),
		RestartPeriod: drawTime(t, "restart_period", 0, 1000, 5000, 60_000),
		Timeout:       drawTime(t, "timeout_period", 0, 2000),
	}
}

func requests(s *Service, m *model) map[string]func(*rapid.T) {
	return map[string]func(*rapid.T){
		"start":      func(*rapid.T) { s.Start(); m.start() },
		"exec_start": func(*rapid.T) { s.StartOnce(); m.once = true; m.start() },
		"stop":       func(*rapid.T) { s.Stop(); m.stop(true) },
		"reset":      func(*rapid.T) { s.Reset(); m.stop(false) },
		"restart":    func(*rapid.T) { s.Restart(false); m.restart("restart") },
		"onrestart":  func(*rapid.T) { s.Restart(true); m.restart("paced") },
		"class_start": func(*rapid.T) {
			s.StartClass()
			m.passedOver = m.disabled
			if !m.disabled {
				m.start()
			}
		},
		"enable": func(*rapid.T) {
			s.Enable()
			m.disabled, m.enabled = false, true
			if m.passedOver {
				m.start()
			}
		},
	}
}

func TestAgainstModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		def := drawService(t)
		w := &fakeSystem{t: t, now: time.Second, entered: Stopped}
		s, m := New(def, w), &model{def: def, w: w, disabled: def.Disabled}
		steps := requests(s, m)
		// Two of these steps are drawn for each of the others, since little can happen without them.
		for _, name := range []string{"process", "process again"} {
			steps[name] = func(t *rapid.T) {
				switch good := rapid.IntRange(0, 2).Draw(t, "outcome"); {
				case m.launching && good > 0:
					s.Launched()
					m.launchWorked()
				case m.launching:
					transient := rapid.Bool().Draw(t, "transient")
					w.alive = false
					s.LaunchFailed(transient)
					m.launchFailed(transient)
				case m.process:
					w.exit(s, good > 0)
					m.exit(good > 0)
				}
			}
		}
		steps["ready"] = func(*rapid.T) {
			s.Ready()
			m.ready = !m.launching
		}
		steps["orphaned"] = func(*rapid.T) {
			if m.process && !m.launching {
				s.Orphaned()
				m.end()
			}
		}
		steps["time"] = func(t *rapid.T) {
			w.now += drawTime(t, "wait", 0, 199, 200, 1000, 4999, 5000, 60_000)
			s.Tick()
			m.tick()
		}
		var hadDeadline bool
		var entries int
		steps[""] = func(t *rapid.T) {
			got := []any{s.State(), w.entered, s.Alive(), w.alive, s.Disabled(), w.tries, w.hooks, w.fail, w.abandons}
			want := []any{m.state(), m.state(), m.process, m.process, m.disabled, m.tries, m.hooks, m.fail, m.abandons}
			if !slices.Equal(got, want) || !slices.Equal(w.signals, m.signals) {
				t.Fatalf("got %v %v, want %v %v", got, w.signals, want, m.signals)
			}
			_, hasDeadline := s.Deadline()
			if hasDeadline && !hadDeadline && entries == w.entries {
				t.Fatalf("a deadline appeared unannounced, so the loop would sleep through it")
			}
			hadDeadline, entries = hasDeadline, w.entries
		}
		t.Repeat(steps)
	})
}
