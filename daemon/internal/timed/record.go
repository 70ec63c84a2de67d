package timed

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/seinit/seinit/textfile"
)

const recordHeader = "seinit-clock 1"

// earliest is a time that is known to have passed, and latest one beyond which a kernel sets no clock.
var (
	earliest = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)
	latest   = time.Date(2200, time.January, 1, 0, 0, 0, 0, time.UTC)
)

// record is what one boot tells the next about the clock.
type record struct {
	saved    time.Time // what the clock showed
	bound    time.Time // what it does not reach before the next record is written
	verified time.Time // the last time that NTP gave
}

// firstRecord stands in for one that is missing or damaged.
func firstRecord() record { return record{earliest, earliest, earliest} }

// restored returns what a clock that shows now at a boot is to be set to. One that has passed the saved time has
// kept running while the machine was off, and is left alone.
func (r record) restored(now time.Time) time.Time {
	if now.Before(r.saved) {
		return r.bound
	}
	return now
}

func (r record) String() string {
	return fmt.Sprintf("%s %d %d %d\n", recordHeader, r.saved.Unix(), r.bound.Unix(), r.verified.Unix())
}

func parseRecord(file textfile.File) (record, error) {
	pos := textfile.Pos{File: file.Name, Line: 1}
	rest, known := strings.CutPrefix(file.Text, recordHeader+" ")
	words := strings.Fields(rest)
	if !known || len(words) != 3 {
		return firstRecord(), pos.Errorf("expected %q and three times", recordHeader)
	}
	var times [3]time.Time
	for i, word := range words {
		seconds, err := strconv.ParseInt(word, 10, 64)
		if err != nil || seconds < 0 || seconds > latest.Unix() {
			return firstRecord(), pos.Errorf("%q is not a time in seconds, from 1970 to %d", word, latest.Year())
		}
		times[i] = time.Unix(seconds, 0)
	}
	if times[1].Before(times[0]) {
		return firstRecord(), pos.Errorf("the second time is before the first")
	}
	return record{times[0], times[1], times[2]}, nil
}
