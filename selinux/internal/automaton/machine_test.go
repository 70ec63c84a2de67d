package automaton

import (
	"math/rand/v2"
	"testing"
)

// The pattern has a million states. A small cache must be dropped again and again, with no wrong answer,
// and a state from before must stay good.
func TestCacheIsBounded(t *testing.T) {
	var b Builder
	if err := b.Add("/[ab]*a[ab]{19}", "", 0); err != nil {
		t.Fatal(err)
	}
	m := b.Machine()
	m.budget = 64 << 10
	early := m.Feed(m.Start(), "/")
	rng := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		name := make([]byte, 40)
		for i := range name {
			name[i] = "ab"[rng.IntN(2)]
		}
		if got := m.Feed(early, string(name)).Winner(0) == 0; got != (name[20] == 'a') {
			t.Fatalf("%s: matched is %t", name, got)
		}
		if m.cache.size > 2*m.budget {
			t.Fatalf("the cache holds %d bytes", m.cache.size)
		}
	}
	if m.cache.generation < 10 {
		t.Errorf("only %d caches were used", m.cache.generation)
	}
}
