package filecon

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/internal/testenv/ratio"
)

const benchPaths = 10_000

// workload returns paths made from rules picked at random, so that every rule is in use.
func workload(rules *Rules) []string {
	rng, all := rand.New(rand.NewPCG(5, 6)), rules.All()
	paths := make([]string, benchPaths)
	for i := range paths {
		const alphabet = "abcdefghijklmnopqrstuvwxyz0123456789._//"
		paths[i] = filepath.Clean(example(rng, all[rng.IntN(len(all))].Pattern, alphabet))
	}
	return paths
}

// timeLookups returns the time for one pass over the paths.
func timeLookups(rules *Rules, paths []string) time.Duration {
	const passes = 10
	start := time.Now()
	for range passes {
		for _, path := range paths {
			rules.Lookup(path, File)
		}
	}
	return time.Since(start) / passes
}

func (p *peer) time(request ...string) time.Duration {
	ns, err := strconv.ParseInt(p.ask(request)[0], 10, 64)
	if err != nil {
		p.t.Fatal(err)
	}
	return time.Duration(ns)
}

func android(b *testing.B) (file string, rules *Rules) {
	file = corpus.Path(b, "android-15/file_contexts")
	rules, err := Load(file)
	if err != nil {
		b.Fatal(err)
	}
	return file, rules
}

func BenchmarkLookup(b *testing.B) {
	file, rules := android(b)
	p, paths := startPeer(b), workload(rules)
	p.open(file)
	ours, theirs := ratio.Alternate(7,
		func() time.Duration { return timeLookups(rules, paths) },
		func() time.Duration {
			return p.time(append([]string{"time-lookups", fmt.Sprint(len(paths))}, paths...)...)
		})
	if n := testing.AllocsPerRun(5, func() { timeLookups(rules, paths) }); n != 0 {
		b.Errorf("%v allocations", n)
	}
	ratio.Report(b, ratio.Result{
		Work: "file_contexts lookup", Peer: "libselinux", Unit: "ns",
		Ours: ours / benchPaths, Theirs: theirs / benchPaths, FasterBy: 40,
	})
}

// grow returns n rules: the given ones, and then copies in which the last name that has any letters is another.
func grow(b *testing.B, rules *Rules, n int) *Rules {
	all := rules.All()
	var text strings.Builder
	for i := range n {
		rule := all[i%len(all)]
		if round := i / len(all); round > 0 {
			at := 1
			for j := range len(rule.Pattern) - 1 {
				if c := rule.Pattern[j+1]; rule.Pattern[j] == '/' && 'a' <= c && c <= 'z' {
					at = j + 1
				}
			}
			rule.Pattern = fmt.Sprintf("%s%c%d_%s", rule.Pattern[:at], 'a'+(i*7)%26, round, rule.Pattern[at:])
		}
		fmt.Fprintln(&text, rule.Pattern, rule.Kind, rule.Context)
	}
	return mustParse(b, text.String())
}

func BenchmarkLookupAmongManyRules(b *testing.B) {
	_, rules := android(b)
	few, many := grow(b, rules, 700), grow(b, rules, 5000)
	fewPaths, manyPaths := workload(few), workload(many)
	ours, theirs := ratio.Alternate(21,
		func() time.Duration { return timeLookups(many, manyPaths) },
		func() time.Duration { return timeLookups(few, fewPaths) })
	ratio.Report(b, ratio.Result{
		Work: "file_contexts lookup among 5,000 rules", Peer: "the same among 700", Unit: "ns",
		Ours: ours / benchPaths, Theirs: theirs / benchPaths, AtMost: 2,
	})
}

func BenchmarkLoad(b *testing.B) {
	// libselinux compiles a pattern when a lookup first reaches it, so its time depends on the path.
	// It tries literals first, and this one is found before it has compiled much.
	const path = "/dev/null"
	file, _ := android(b)
	p := startPeer(b)
	ours, theirs := ratio.Alternate(51, func() time.Duration {
		runtime.GC()
		start := time.Now()
		rules, err := Load(file)
		if err != nil {
			b.Fatal(err)
		}
		if _, ok := rules.Lookup(path, File); !ok {
			b.Fatal("no context")
		}
		return time.Since(start)
	}, func() time.Duration { return p.time("time-load", file, path) })
	ratio.Report(b, ratio.Result{
		Work: "file_contexts load and first lookup", Peer: "libselinux",
		Unit: "ns", Ours: ours, Theirs: theirs, AtMost: 2,
	})
}
