package timed

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	// agreement is how far apart two servers may be and still count as one opinion.
	agreement = time.Second
	// maxJump is how far a single server may move a clock that NTP has set, or take it behind a verified time.
	maxJump = 15 * time.Minute
)

// answer is a well-formed reply of a server.
type answer struct {
	server string
	offset time.Duration // to add to the clock
}

// knowledge is what answers are judged by.
type knowledge struct {
	now          time.Time
	verified     time.Time // the last time that NTP gave, in any boot
	synchronised bool      // since the daemon started
}

// choose picks the answer to follow. More than half of the answers must agree. One that stands alone must also fit
// what is known; several may overrule that, so that a clock which was misled once can recover.
func choose(answers []answer, known knowledge) (answer, error) {
	slices.SortFunc(answers, func(a, b answer) int { return cmp.Compare(a.offset, b.offset) })
	median := answers[len(answers)/2] // any majority includes it
	agreeing := 0
	for _, a := range answers {
		if (a.offset - median.offset).Abs() <= agreement {
			agreeing++
		}
	}
	told := known.now.Add(median.offset)
	switch {
	case 2*agreeing <= len(answers):
		return answer{}, errors.New("the servers disagree")
	case told.Before(earliest), agreeing == 1 && told.Before(known.verified.Add(-maxJump)):
		return answer{}, fmt.Errorf("%s gives %s, which has passed", median.server, format(told))
	case agreeing == 1 && known.synchronised && median.offset.Abs() > maxJump:
		return answer{}, fmt.Errorf("%s jumps to %s", median.server, format(told))
	}
	return median, nil
}
