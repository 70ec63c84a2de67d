package xperm

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestNumbersAreSets(t *testing.T) {
	const end = 40
	draw := func(t *rapid.T, name string) (set Set, has [end]bool) {
		for _, n := range rapid.SliceOf(rapid.IntRange(0, end-1)).Draw(t, name) {
			set, has[n] = set.Union(Set{{n, n}}), true
		}
		return set, has
	}
	rapid.Check(t, func(t *rapid.T) {
		a, inA := draw(t, "a")
		b, inB := draw(t, "b")
		var union, rest, both Set
		add := func(set *Set, n int) {
			if last := len(*set) - 1; last >= 0 && (*set)[last].Last == n-1 {
				(*set)[last].Last = n
			} else {
				*set = append(*set, Run{n, n})
			}
		}
		for n := range end {
			if inA[n] || inB[n] {
				add(&union, n)
			}
			if inA[n] && !inB[n] {
				add(&rest, n)
			}
			if inA[n] && inB[n] {
				add(&both, n)
			}
		}
		if !slices.Equal(a.Union(b), union) || !slices.Equal(a.Without(b), rest) || !slices.Equal(a.Shared(b), both) {
			t.Fatalf("%v and %v: union %v, rest %v, shared %v", a, b, a.Union(b), a.Without(b), a.Shared(b))
		}
	})
}
