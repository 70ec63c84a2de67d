package denial

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// A log may have any length. What is held of it is bounded.
const (
	maxRecord      = 16 << 10 // the kernel's own have under 9 KiB
	maxRecordLines = 40
	maxLead        = 80 // of the text before a record, which holds its serial number
	maxRemembered  = 100000
)

var (
	// A record starts at its verdict, since a paste may have lost what came before. A line may end anywhere in it.
	verdict = regexp.MustCompile(`(d\n?e\n?n\n?i\n?e\n?d|g\n?r\n?a\n?n\n?t\n?e\n?d)\s*\{|avc: +(denied) +[^{\s]`)
	stamp   = regexp.MustCompile(`audit\(([\d.]+):(\d+)\)`)
	colour  = regexp.MustCompile("\x1b\\[[0-9;]*[mK]")
	// The kernel puts a name in quotes only if it holds no space and no quote.
	quoted = regexp.MustCompile(`\b(name|path|comm|exe|dev|kmod)="[^" ]*"`)
	// What mail, a comment, a diff or a table puts before each line.
	margin = regexp.MustCompile(`^([\s>#|+*]|// )+`)
	// What web pages, word processors, JSON and Markdown make of a log.
	unpaste = strings.NewReplacer(
		"\u00a0", " ", "&nbsp;", " ", "\t", " ", `\t`, " ", `\n`, " ", `\r`, " ",
		"<br>", " ", "<br/>", " ", "<br />", " ",
		"“", `"`, "”", `"`, "&quot;", `"`, "&#34;", `"`, `\"`, `"`,
		`\/`, "/", `\_`, "_", `\{`, "{", `\}`, "}", `\u003d`, "=", "**", "", "\u200b", "", "\ufeff", "")
)

// Read passes each record of a log to found, and returns warnings for those that it could not read.
// It stops at the first error of found. The policy serves only to tell where a name was wrapped or cut.
// A log is read as a stream because, unlike a source file, it has no bound and may hold anything.
func Read(p *policydb.Policy, name string, log io.Reader, found func(Denial) error) (textfile.Problems, error) {
	s := &scanner{policy: p, found: found, pos: textfile.Pos{File: name, Line: 1}, times: map[string]string{}}
	lines := bufio.NewReaderSize(transform.NewReader(log, unicode.BOMOverride(transform.Nop)), textfile.MaxLine)
	for s.err == nil {
		chunk, err := lines.ReadSlice('\n')
		// Without its NULs, UTF-16 that has no byte-order mark reads as ASCII.
		for line := range strings.SplitSeq(string(bytes.ReplaceAll(chunk, []byte{0}, nil)), "\r") {
			s.add(line)
		}
		switch {
		case err == nil:
			s.pos.Line++
		case errors.Is(err, io.EOF):
			s.flush()
			return s.problems, s.err
		case !errors.Is(err, bufio.ErrBufferFull):
			return s.problems, err
		}
	}
	return s.problems, s.err
}

// Parse returns the records in one line of a log that is still being written, and an error if one is damaged.
func Parse(p *policydb.Policy, line string) ([]Denial, error) {
	var denials []Denial
	s := &scanner{policy: p, times: map[string]string{}, found: func(d Denial) error {
		denials = append(denials, d)
		return nil
	}}
	s.add(line)
	s.flush()
	if len(s.problems) > 0 {
		return denials, errors.New(s.problems[0].Message)
	}
	return denials, nil
}

// scanner cuts a log into records. One runs from its verdict to the next, over as many lines as that takes.
type scanner struct {
	policy   *policydb.Policy
	found    func(Denial) error
	pos      textfile.Pos
	problems textfile.Problems
	err      error

	text string  // what has been read since the last verdict, or its end if no record is open
	open *record // the denial whose text that is

	times map[string]string // by serial number and access, when the kernel logged it
	last  struct {
		identity string
		stamped  bool
	}
}

// record is what is known of a denial at its start.
type record struct {
	pos          textfile.Pos
	time, serial string
	lines        int
	granted      bool
}

func (s *scanner) add(line string) {
	if strings.Contains(line, "\x1b") {
		line = colour.ReplaceAllString(line, "")
	}
	if strings.Contains(line, `="`) {
		line = quoted.ReplaceAllStringFunc(line, disarm)
	}
	line = strings.TrimSpace(margin.ReplaceAllString(unpaste.Replace(line), ""))
	if line == "" {
		return
	}
	// Only a verdict that ends in the new line is new.
	from := max(0, len(s.text)-len("avc:  denied  "))
	s.text += "\n" + line
	for strings.Contains(s.text[from:], "{") || strings.Contains(s.text[from:], "avc:") {
		at := verdict.FindStringSubmatchIndex(s.text[from:])
		if at == nil {
			break
		}
		start, end := from+max(at[2], at[4]), from+max(at[3], at[5])
		lead, word, rest := s.text[:start], s.text[start:end], s.text[end:]
		s.text = lead
		s.flush()
		s.begin(lead)
		s.open.granted = word[0] == 'g'
		s.text, from = rest, 0
	}
	if s.open != nil {
		s.open.lines++
		if s.open.lines < maxRecordLines && len(s.text) < maxRecord {
			return
		}
		s.flush()
	}
	s.text = s.text[max(0, len(s.text)-maxLead):]
}

// disarmed starts a value that disarm has put into hex.
const disarmed = "hex:"

// disarm keeps a name that a program chose, such as denied{write}, from being read as a part of the record.
func disarm(field string) string {
	key, value, _ := strings.Cut(field, "=")
	value = strings.Trim(value, `"`)
	if !strings.ContainsAny(value, `{=\&<*`) {
		return field
	}
	return key + "=" + disarmed + hex.EncodeToString([]byte(value))
}

func (s *scanner) begin(lead string) {
	s.open = &record{pos: s.pos}
	// A program's record has the fields of its sender between the stamp and the verdict.
	lead = lead[max(0, len(lead)-4*maxLead):]
	if i := strings.LastIndex(lead, "tclass="); i >= 0 {
		lead = lead[i:]
	}
	if stamps := stamp.FindAllStringSubmatch(strings.ReplaceAll(lead, "\n", ""), -1); stamps != nil {
		s.open.time, s.open.serial = stamps[len(stamps)-1][1], stamps[len(stamps)-1][2]
	}
}

// flush ends the open record, if there is one.
func (s *scanner) flush() {
	r := s.open
	s.open = nil
	if r == nil || s.err != nil {
		return
	}
	d, err := parseRecord(s.policy, s.text[:min(len(s.text), maxRecord)])
	d.Pos, d.Granted = r.pos, r.granted
	switch {
	case err != nil && !r.granted:
		s.problems.Warnf(r.pos, "%v", err)
	case err == nil && !s.isCopy(r, d):
		s.err = s.found(d)
	}
}

// isCopy reports whether another logger has printed the same event.
func (s *scanner) isCopy(r *record, d Denial) bool {
	identity := strings.Join(append([]string{
		d.Source, d.Target, d.Class, d.Fields["ino"], d.Fields["property"], d.Fields["ioctlcmd"],
		d.Fields["name"], d.Fields["path"], d.Fields["service"], d.Fields["interface"],
	}, d.Perms...), " ")
	stamped := r.serial != ""
	// A program logs its denial itself, and hands it to the kernel, which stamps it.
	if identity == s.last.identity && stamped != s.last.stamped {
		s.last.identity = ""
		return true
	}
	s.last.identity, s.last.stamped = identity, stamped
	if !stamped {
		return false
	}
	if len(s.times) == maxRemembered {
		clear(s.times)
	}
	// Android's logcat keeps the kernel's serial number, and gives the time as 0.0.
	key := r.serial + " " + identity[:min(len(identity), 4*maxName)]
	earlier, seen := s.times[key]
	s.times[key] = r.time
	return seen && (earlier == r.time || earlier == "0.0" || r.time == "0.0")
}
