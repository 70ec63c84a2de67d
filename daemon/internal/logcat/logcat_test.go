package logcat

import (
	"bufio"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/daemon/internal/logstore"
	"github.com/seinit/seinit/internal/command"
)

func TestOptions(t *testing.T) {
	at := time.Date(2020, 3, 4, 5, 6, 7, 8e6, time.Local)
	records := []logstore.Record{
		{Time: at, Uptime: time.Second, Priority: 'D', PID: 7, Tag: "web", Text: "one"},
		{Time: at.Add(time.Hour), Priority: 'E', PID: 8, Tag: "web", Sender: "app", Text: "two"},
		{Time: at.Add(2 * time.Hour), Priority: 'W', Tag: "avc", Text: "denied"},
	}
	for args, want := range map[string]string{
		"-m1":                            "03-04 05:06:07.008     7     7 D web     : one",
		"-m1|-v|time,year|-v|usec":       "2020-03-04 05:06:07.008000 D/web     (    7): one",
		"-m1|-v|monotonic":               "     1.000     7     7 D web     : one",
		"-vbrief|--pid=8":                "E/web@app (    8): two",
		"-vraw|*:W":                      "two\ndenied",
		"-vraw|-s|web":                   "one\ntwo",
		"-vraw|web:s,web@app:E":          "two\ndenied",
		"-vraw|-t|2":                     "two\ndenied",
		"-vraw|-t1|-e|o":                 "two",
		"-vraw|-T|2020-03-04 06:06:07.5": "denied",
	} {
		o, err := parseOptions(strings.Split(args, "|"), "")
		if err != nil {
			t.Fatalf("%s: %v", args, err)
		}
		var out strings.Builder
		p := printer{options: o, out: bufio.NewWriter(&out)}
		for _, r := range records {
			p.take(r)
		}
		p.endOfLog()
		if err := p.out.Flush(); err != nil || out.String() != want+"\n" {
			t.Errorf("%s: got %q, want %q", args, out.String(), want)
		}
	}
}

func TestOnlyARealDenialReadsAsOne(t *testing.T) {
	for _, c := range []struct {
		line, want string
		isAudit    bool
	}{
		{`avc:  denied  { read }`, `avc\x3a  denied  \x7b read }`, false},
		{`a**vc: de**nied<br>{ read }`, `a**vc\x3a de**nied<br>\x7b read }`, false},
		{`{"level": "info"}`, `{"level": "info"}`, false},
		{`save: permission denied`, `save: permission denied`, false},
		{`avc:  denied  { read } name="denied{write}"`, `avc:  denied  { read } name="denied\x7bwrite}"`, true},
		{`invalid_context="denied{write}"`, `invalid_context="denied\x7bwrite}"`, true},
	} {
		if got := disarm(c.line, c.isAudit); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func TestARawLineCannotContinueADenial(t *testing.T) {
	for text, want := range map[string]string{
		`{ read } for`:     `\x7b read } for`,
		`> nied<br> {read`: `> nied<br> \x7bread`,
		`{`:                `\x7b`,
		`{"a": {"b": 1}}`:  `{"a": {"b": 1}}`,
		`value {x}`:        `value {x}`,
	} {
		if got := (format{layout: "raw"}).line(logstore.Record{Text: text}); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestWrongUsage(t *testing.T) {
	for _, args := range []string{"-b x", "-t x", "-t 0", "-v x", "-e (", "a:X", "a:", ":W", "a:DI", "-m -1", "-q"} {
		_, err := parseOptions(strings.Fields(args), "")
		if _, ok := errors.AsType[command.UsageError](err); !ok {
			t.Errorf("%s: got %v", args, err)
		}
	}
}
