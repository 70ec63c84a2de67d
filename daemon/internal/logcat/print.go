package logcat

import (
	"bufio"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/seinit/seinit/daemon/internal/logstore"
)

// A format is the value of -v.
type format struct {
	layout, clock string
	micros        bool
}

func (f *format) parse(words []string) error {
	for _, word := range strings.Fields(strings.Join(words, " ")) {
		switch word {
		case "threadtime", "time", "brief", "tag", "raw":
			f.layout = word
		case "year", "epoch", "monotonic":
			f.clock = word
		case "usec":
			f.micros = true
		case "printable": // every line is
		default:
			return usagef("-v: there is no format %q", word)
		}
	}
	return nil
}

// line returns a record in Android's layout.
func (f format) line(r logstore.Record) string {
	var line string
	switch f.layout {
	case "raw":
		line = continuation().ReplaceAllString(r.Text, `$1\x7b$2`)
	case "tag":
		line = fmt.Sprintf("%c/%-8s: %s", r.Priority, r.Name(), r.Text)
	case "brief":
		line = fmt.Sprintf("%c/%-8s(%5d): %s", r.Priority, r.Name(), r.PID, r.Text)
	case "time":
		line = fmt.Sprintf("%s %c/%-8s(%5d): %s", f.time(r), r.Priority, r.Name(), r.PID, r.Text)
	default:
		// The thread is not known, so the process stands in its column too.
		line = fmt.Sprintf("%s %5d %5d %c %-8s: %s", f.time(r), r.PID, r.PID, r.Priority, r.Name(), r.Text)
	}
	return disarm(line, r.Buffer == logstore.Audit)
}

// lazy compiles a pattern at its first use, since every program of the toolbox would pay for it at its start.
func lazy(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}

// Tools that read denials skip over markup and invisible characters, so these patterns do too.
var (
	verdict = lazy(`d\PL*e\PL*n\PL*i\PL*e\PL*d|g\PL*r\PL*a\PL*n\PL*t\PL*e\PL*d`)
	avcTag  = lazy(`(a\PL*v\PL*c\PL*?):`)
	// With nothing before its text, a line could go on from a verdict in the one above. The letters are those of the
	// verdicts and of markup. No list of permissions starts with a quote or is empty, so JSON stays as it is.
	continuation = lazy(`^([^\pL{]*(?:[abdeginprst][^\pL{]*)*)\{(\s*(?:[^\s"}]|$))`)
)

// No name in an audit record can match realStart, since the kernel prints one with a space in hex.
var realStart = lazy(`avc: +\w+ +\{`)

// disarm spells out the marks by which a denial is known, except at the start of a real one.
// The rest of that holds names which the denied process chose.
func disarm(line string, isAudit bool) string {
	kept := 0
	if isAudit && realStart().MatchString(line) {
		kept = realStart().FindStringIndex(line)[1]
	}
	rest := line[kept:]
	if !strings.ContainsAny(rest, "{v") || !verdict().MatchString(rest) {
		return line
	}
	return line[:kept] + strings.ReplaceAll(avcTag().ReplaceAllString(rest, `$1\x3a`), "{", `\x7b`)
}

func (f format) time(r logstore.Record) string {
	seconds, micros := r.Time.Format("01-02 15:04:05"), r.Time.Nanosecond()/1000
	switch f.clock {
	case "year":
		seconds = r.Time.Format(time.DateTime)
	case "epoch":
		seconds = fmt.Sprint(r.Time.Unix())
	case "monotonic":
		uptime := max(0, r.Uptime)
		seconds, micros = fmt.Sprintf("%6d", uptime/time.Second), int(uptime%time.Second/time.Microsecond)
	}
	if f.micros {
		return fmt.Sprintf("%s.%06d", seconds, micros)
	}
	return fmt.Sprintf("%s.%03d", seconds, micros/1000)
}

// A printer writes the records that its options choose.
type printer struct {
	options
	out     *bufio.Writer
	held    []logstore.Record // for -t and -T, until the end of the log
	printed int
}

// take reports whether more records are wanted.
func (p *printer) take(r logstore.Record) bool {
	switch {
	case !p.filter.admits(r):
	case p.last > 0:
		p.held = append(p.held[max(0, len(p.held)+1-p.last):], r)
	default:
		p.print(r)
	}
	return !p.done()
}

func (p *printer) print(r logstore.Record) {
	if !p.done() {
		fmt.Fprintln(p.out, p.format.line(r))
		p.printed++
	}
}

func (p *printer) done() bool { return p.most > 0 && p.printed == p.most }

// missing marks a gap, unless only the last lines are wanted.
func (p *printer) missing(what string) {
	if p.last == 0 {
		fmt.Fprintln(p.out, "---------", what)
	}
}

func (p *printer) endOfLog() {
	for _, r := range p.held {
		p.print(r)
	}
	p.held, p.last = nil, 0
}
