package logcat

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/seinit/seinit/daemon/internal/logstore"
	"github.com/seinit/seinit/internal/command"
)

type options struct {
	dump, clear, sizes bool
	bootsBack          int
	buffers            []logstore.Buffer
	last, most         int // numbers of lines; 0 is no limit
	filter             filter
	format             format
}

func usagef(format string, args ...any) error {
	return command.UsageError(fmt.Sprintf(format, args...))
}

// parseOptions reads a command line. defaultSpecs count if that names no tag.
func parseOptions(args []string, defaultSpecs string) (options, error) {
	var o options
	var silent bool
	flags := command.NewFlags()
	flags.BoolVarP(&o.dump, "dump", "d", false, "")
	flags.BoolVarP(&o.clear, "clear", "c", false, "")
	flags.BoolVarP(&o.sizes, "buffer-size", "g", false, "")
	flags.CountVarP(&o.bootsBack, "last", "L", "")
	flags.IntVarP(&o.most, "max-count", "m", 0, "")
	flags.Int32Var(&o.filter.pid, "pid", 0, "")
	flags.Letter(&silent, "s")
	buffers := flags.StringSliceP("buffer", "b", []string{"all"}, "")
	formats := flags.StringSliceP("format", "v", nil, "")
	pattern := flags.StringP("regex", "e", "", "")
	tail, tailAndFollow := flags.StringP("t", "t", "", ""), flags.StringP("T", "T", "", "")
	specs, err := flags.Anywhere(args)
	if err != nil {
		return o, err
	}
	if o.most < 0 || o.bootsBack < 0 {
		return o, usagef("a count cannot be negative")
	}
	o.dump = o.dump || o.bootsBack > 0 || *tail != ""
	o.filter.pattern, err = regexp.Compile(*pattern)
	if err != nil {
		return o, usagef("-e: %v", err)
	}
	allSpecs := cmp.Or(strings.Join(specs, " "), defaultSpecs)
	if silent {
		allSpecs = "*:S " + allSpecs
	}
	err = cmp.Or(o.parseBuffers(*buffers), o.parseStart(cmp.Or(*tail, *tailAndFollow)),
		o.filter.parseSpecs(allSpecs), o.format.parse(*formats))
	return o, err
}

// androidBuffers says what Android's other names stand for.
var androidBuffers = map[string][]logstore.Buffer{
	"all": logstore.Buffers, "default": logstore.Buffers,
	"events": {logstore.Audit}, "security": {logstore.Audit},
	"crash": nil, "radio": nil, "stats": nil,
}

func (o *options) parseBuffers(names []string) error {
	for _, name := range names {
		if buffers, ok := androidBuffers[name]; ok {
			o.buffers = append(o.buffers, buffers...)
		} else if slices.Contains(logstore.Buffers, logstore.Buffer(name)) {
			o.buffers = append(o.buffers, logstore.Buffer(name))
		} else {
			return usagef("-b: there is no buffer %q", name)
		}
	}
	slices.Sort(o.buffers)
	o.buffers = slices.Compact(o.buffers)
	return nil
}

// parseStart reads the value of -t or -T.
func (o *options) parseStart(text string) error {
	if text == "" {
		return nil
	}
	if lines, err := strconv.ParseUint(text, 10, 31); err == nil && lines > 0 {
		o.last = int(lines)
		return nil
	}
	if seconds, err := time.ParseDuration(text + "s"); err == nil && strings.Contains(text, ".") {
		o.filter.since = time.Unix(0, 0).Add(seconds)
		return nil
	}
	for _, year := range []string{"", time.Now().Format("2006-")} {
		if since, err := time.ParseInLocation(time.DateTime, year+text, time.Local); err == nil {
			o.filter.since = since
			return nil
		}
	}
	return usagef("%q is neither a number of lines nor a time", text)
}

// levels are the priorities and, above them all, silence.
const levels = logstore.Priorities + "S"

// A filter chooses records.
type filter struct {
	least   map[string]int // by tag, an index into levels
	pattern *regexp.Regexp
	pid     int32
	since   time.Time
}

func (f *filter) parseSpecs(specs string) error {
	f.least = map[string]int{}
	for spec := range strings.FieldsSeq(strings.ReplaceAll(specs, ",", " ")) {
		tag, letter, hasLetter := strings.Cut(spec, ":")
		level := strings.Index(levels, strings.ToUpper(letter))
		if letter == "*" {
			level = 0
		}
		if tag == "" || level < 0 || hasLetter && len(letter) != 1 {
			return usagef("%q is not TAG:PRIORITY, with a priority out of %s", spec, levels)
		}
		f.least[tag] = level
	}
	return nil
}

func (f *filter) admits(r logstore.Record) bool {
	least := f.least["*"]
	for _, name := range []string{r.Tag, r.Name()} {
		if level, ok := f.least[name]; ok {
			least = level
		}
	}
	return strings.IndexByte(levels, byte(r.Priority)) >= least && (f.pid == 0 || r.PID == f.pid) &&
		!r.Time.Before(f.since) && f.pattern.MatchString(r.Text)
}
