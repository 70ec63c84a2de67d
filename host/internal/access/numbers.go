package access

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/internal/sys/quote"
	"github.com/seinit/seinit/selinux/policydb"
)

// numbers is a set of ioctl commands or netlink message types, as ascending runs that do not touch.
type numbers []run

type run struct{ first, last int }

var allNumbers = numbers{{0, math.MaxUint16}}

func numbersOf(x policydb.Xperms) numbers {
	var set numbers
	for first, last := range x.Ranges() {
		set = append(set, run{int(first), int(last)})
	}
	return set
}

// parseNumber reads a number as a log or a header has it. The kernel compares only its low 16 bits.
func parseNumber(text string) (uint16, error) {
	n, err := strconv.ParseUint(text, 0, 32)
	if err != nil {
		return 0, fmt.Errorf("%s is no ioctl number; write one such as 0x5401", quote.Word(text))
	}
	return uint16(n), nil
}

// parseNumbers reads numbers and runs, such as 0x5401 and 0x8900-0x89ff.
func parseNumbers(texts []string) (numbers, error) {
	var set numbers
	for _, text := range texts {
		from, to, isRun := strings.Cut(text, "-")
		if !isRun {
			to = from
		}
		first, firstErr := parseNumber(from)
		last, lastErr := parseNumber(to)
		if err := cmp.Or(firstErr, lastErr); err != nil {
			return nil, err
		}
		if last < first {
			return nil, fmt.Errorf("the numbers %s do not go upwards", text)
		}
		set = set.union(numbers{{int(first), int(last)}})
	}
	return set, nil
}

func (n numbers) union(other numbers) numbers {
	runs := slices.Concat(n, other)
	slices.SortFunc(runs, func(a, b run) int { return a.first - b.first })
	var joined numbers
	for _, r := range runs {
		end := len(joined) - 1
		if end >= 0 && r.first <= joined[end].last+1 {
			joined[end].last = max(joined[end].last, r.last)
		} else {
			joined = append(joined, r)
		}
	}
	return joined
}

func (n numbers) without(other numbers) numbers {
	var rest numbers
	for _, r := range n {
		for _, cut := range other {
			if cut.last < r.first || cut.first > r.last {
				continue
			}
			if cut.first > r.first {
				rest = append(rest, run{r.first, cut.first - 1})
			}
			r.first = cut.last + 1
		}
		if r.first <= r.last {
			rest = append(rest, r)
		}
	}
	return rest
}

func (n numbers) overlaps(other numbers) bool { return !slices.Equal(n.without(other), n) }

// words writes each run as the policy language does.
func (n numbers) words() []string {
	var words []string
	for _, r := range n {
		word := fmt.Sprintf("0x%04x", r.first)
		if r.last != r.first {
			word += fmt.Sprintf("-0x%04x", r.last)
		}
		words = append(words, word)
	}
	return words
}
