package te

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/selinux/policydb"
)

// numbers is a set of ioctl commands or netlink message types. Once merged, its spans are in order and apart.
type numbers []span

type span struct{ first, last int }

// parseSpan keeps the low 16 bits of each number, as the compilers and the kernel do.
func parseSpan(firstText, lastText string) (span, bool) {
	first, firstErr := strconv.ParseUint(firstText, 0, 32)
	last, lastErr := strconv.ParseUint(lastText, 0, 32)
	s := span{int(uint16(first)), int(uint16(last))}
	goSyntax := strings.ContainsAny(firstText+lastText, "_oOX") || strings.HasPrefix(firstText, "0b")
	return s, firstErr == nil && lastErr == nil && !goSyntax && s.first <= s.last
}

func numbersOf(x policydb.Xperms) numbers {
	var all numbers
	for first, last := range x.Ranges() {
		all = append(all, span{int(first), int(last)})
	}
	return all
}

func (n numbers) merged() numbers {
	slices.SortFunc(n, func(a, b span) int { return a.first - b.first })
	var all numbers
	for _, s := range n {
		if last := len(all) - 1; last >= 0 && s.first <= all[last].last+1 {
			all[last].last = max(all[last].last, s.last)
		} else {
			all = append(all, s)
		}
	}
	return all
}

func (n numbers) complement() numbers {
	var rest numbers
	next := 0
	for _, s := range n {
		if s.first > next {
			rest = append(rest, span{next, s.first - 1})
		}
		next = s.last + 1
	}
	if next <= math.MaxUint16 {
		rest = append(rest, span{next, math.MaxUint16})
	}
	return rest
}

// shared returns the numbers that are in both sets, or nil.
func (n numbers) shared(other numbers) numbers {
	var both numbers
	for len(n) > 0 && len(other) > 0 {
		a, b := n[0], other[0]
		if s := (span{max(a.first, b.first), min(a.last, b.last)}); s.first <= s.last {
			both = append(both, s)
		}
		if a.last < b.last {
			n = n[1:]
		} else {
			other = other[1:]
		}
	}
	return both
}

func (n numbers) String() string {
	words := make([]string, len(n))
	for i, s := range n {
		words[i] = fmt.Sprintf("%#x", s.first)
		if s.last > s.first {
			words[i] += fmt.Sprintf("-%#x", s.last)
		}
	}
	return strings.Join(words, " ")
}
