// Package xperm holds sets of extended permissions: ioctl commands, or types of netlink message.
package xperm

import (
	"fmt"
	"math"
	"slices"

	"github.com/seinit/seinit/selinux/policydb"
)

// Set is a set of numbers, as ascending runs that do not touch. Union makes one out of any runs.
type Set []Run

// Run is the numbers from First to Last.
type Run struct{ First, Last int }

// All holds every number. The kernel compares only 16 bits.
var All = Set{{0, math.MaxUint16}}

// Between returns the numbers from first to last.
func Between(first, last uint16) Set { return Set{{int(first), int(last)}} }

// Of returns the numbers of a compiled rule.
func Of(x policydb.Xperms) Set {
	var set Set
	for first, last := range x.Ranges() {
		set = append(set, Run{int(first), int(last)})
	}
	return set
}

// Union returns the numbers that are in either set.
func (s Set) Union(other Set) Set {
	runs := slices.Concat(s, other)
	slices.SortFunc(runs, func(a, b Run) int { return a.First - b.First })
	var joined Set
	for _, r := range runs {
		end := len(joined) - 1
		if end >= 0 && r.First <= joined[end].Last+1 {
			joined[end].Last = max(joined[end].Last, r.Last)
		} else {
			joined = append(joined, r)
		}
	}
	return joined
}

// Without returns the numbers that the other set lacks.
func (s Set) Without(other Set) Set {
	var rest Set
	for _, r := range s {
		for _, cut := range other {
			if cut.Last < r.First || cut.First > r.Last {
				continue
			}
			if cut.First > r.First {
				rest = append(rest, Run{r.First, cut.First - 1})
			}
			r.First = cut.Last + 1
		}
		if r.First <= r.Last {
			rest = append(rest, r)
		}
	}
	return rest
}

// Shared returns the numbers that are in both sets.
func (s Set) Shared(other Set) Set {
	var both Set
	for len(s) > 0 && len(other) > 0 {
		a, b := s[0], other[0]
		if r := (Run{max(a.First, b.First), min(a.Last, b.Last)}); r.First <= r.Last {
			both = append(both, r)
		}
		if a.Last < b.Last {
			s = s[1:]
		} else {
			other = other[1:]
		}
	}
	return both
}

// Overlaps reports whether a number is in both sets.
func (s Set) Overlaps(other Set) bool { return s.Shared(other) != nil }

// Words writes each run as the policy language does, with its numbers in a format such as "%#x".
func (s Set) Words(format string) []string {
	var words []string
	for _, r := range s {
		word := fmt.Sprintf(format, r.First)
		if r.Last != r.First {
			word += "-" + fmt.Sprintf(format, r.Last)
		}
		words = append(words, word)
	}
	return words
}
