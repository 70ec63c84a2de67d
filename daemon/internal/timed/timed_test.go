package timed

import (
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/seinit/seinit/textfile"
)

const year = 365 * 24 * time.Hour

var today = earliest.Add(5 * year)

func TestACauseNamesNoPort(t *testing.T) {
	refused := &net.OpError{
		Op: "read", Net: "udp", Source: &net.UDPAddr{Port: 50166}, Addr: &net.UDPAddr{Port: 53},
		Err: os.NewSyscallError("read", syscall.ECONNREFUSED),
	}
	for want, err := range map[string]error{
		"connection refused": refused,
		"no answer":          &net.OpError{Op: "read", Source: refused.Source, Err: os.ErrDeadlineExceeded},
		"its name does not resolve: connection refused": &net.DNSError{Err: refused.Error()},
		"its name does not resolve: no such host":       &net.DNSError{Err: "no such host"},
	} {
		if got := cause(err).Error(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestChoose(t *testing.T) {
	unset := knowledge{now: earliest, verified: earliest}
	booted := knowledge{now: today, verified: today.Add(-time.Hour)}
	synced := knowledge{now: today, verified: today, synchronised: true}
	for name, c := range map[string]struct {
		known   knowledge
		offsets []time.Duration
		want    string
	}{
		"the first time":           {unset, []time.Duration{5 * year}, "follow server0"},
		"a clock that ran ahead":   {booted, []time.Duration{-time.Hour}, "follow server0"},
		"before a verified time":   {booted, []time.Duration{-2 * time.Hour}, "server0 gives 2030-12-30T22:00:00Z"},
		"drift":                    {synced, []time.Duration{-2 * time.Second}, "follow server0"},
		"a jump":                   {synced, []time.Duration{time.Hour}, "server0 jumps"},
		"two that agree overrule":  {synced, []time.Duration{-year, -year + time.Second}, "follow server1"},
		"but not before any time":  {synced, []time.Duration{-9 * year, -9 * year}, "server1 gives"},
		"two that disagree":        {booted, []time.Duration{0, time.Minute}, "the servers disagree"},
		"a liar among three":       {booted, []time.Duration{year, time.Second, 0}, "follow server1"},
		"two liars among four":     {booted, []time.Duration{year, year, 0, 0}, "the servers disagree"},
		"three of different minds": {booted, []time.Duration{year, 0, -time.Minute}, "the servers disagree"},
	} {
		var answers []answer
		for i, offset := range c.offsets {
			answers = append(answers, answer{fmt.Sprint("server", i), offset})
		}
		chosen, err := choose(answers, c.known)
		got := "follow " + chosen.server
		if err != nil {
			got = err.Error()
		}
		if !strings.HasPrefix(got, c.want) {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestOnlyAClockThatFellBehindIsRestored(t *testing.T) {
	r := record{saved: today, bound: today.Add(savePeriod)}
	for now, want := range map[time.Time]time.Time{
		time.Unix(0, 0):         r.bound,
		today.Add(-time.Second): r.bound,
		today.Add(time.Minute):  today.Add(time.Minute),
	} {
		if got := r.restored(now); !got.Equal(want) {
			t.Errorf("%v became %v, want %v", now, got, want)
		}
	}
}

func parse(text string) (record, error) {
	file, err := textfile.Decode("clock", []byte(text))
	if err != nil {
		return firstRecord(), err
	}
	return parseRecord(file)
}

func TestRecords(t *testing.T) {
	const stored = "seinit-clock 1 1900000000 1900000610 1800000000\n"
	for _, text := range []string{stored, strings.TrimSpace(stored), "\ufeff" + strings.TrimSpace(stored) + "\r\n"} {
		if r, err := parse(text); err != nil || r.String() != stored {
			t.Errorf("%q: got %v, %v", text, r, err)
		}
	}
	for _, text := range []string{
		"", "seinit-clock 2 1 2 3", "seinit-clock 1 1 2", "seinit-clock 1 2 1 3", "seinit-clock 1 -1 2 3",
		"seinit-clock 1 1 99999999999 3", "seinit-clock 1 1 2 x",
	} {
		if r, err := parse(text); err == nil || !strings.HasPrefix(err.Error(), "clock:1: ") || r != firstRecord() {
			t.Errorf("%q: got %v, %v", text, r, err)
		}
	}
}

func FuzzRecord(f *testing.F) {
	f.Add("seinit-clock 1 1 2 3\n")
	f.Fuzz(func(t *testing.T, text string) {
		r, _ := parse(text)
		if again, err := parse(r.String()); err != nil || again.String() != r.String() {
			t.Errorf("%v came back as %v, %v", r, again, err)
		}
	})
}
