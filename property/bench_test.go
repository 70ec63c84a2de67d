package property

import (
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/property/contexts"
	"github.com/seinit/seinit/property/internal/wire"
	"github.com/seinit/seinit/property/server"
)

func BenchmarkGet(b *testing.B) {
	table, err := contexts.Load(corpus.Path(b, "android-15/property_contexts"))
	must.Do(b, err)
	isolate(b)
	s := serve(b, server.Config{Contexts: table})
	var names []string
	plain := map[string]string{}
	for _, rule := range table.Rules() {
		if !rule.Exact {
			continue
		}
		value := "1"
		if words := strings.Fields(string(rule.Type)); len(words) > 1 {
			value = words[1]
		} else if rule.Type == "string" {
			value = "a value of typical length"
		}
		if s.Get(rule.Name) == "" && !wire.IsCommand(rule.Name) {
			must.Do(b, s.Set(rule.Name, value))
		}
		names, plain[strings.Clone(rule.Name)] = append(names, rule.Name), s.Get(rule.Name)
	}

	const passes = 200
	var got, want int
	ours, theirs := ratio.Alternate(31, func() time.Duration {
		start := time.Now()
		for range passes {
			for _, name := range names {
				value, _ := Get(name)
				got += len(value)
			}
		}
		return time.Since(start)
	}, func() time.Duration {
		start := time.Now()
		for range passes {
			for _, name := range names {
				want += len(plain[name])
			}
		}
		return time.Since(start)
	})
	if got != want || len(names) != 1025 {
		b.Fatalf("read %d bytes from %d names, and the map gave %d", got, len(names), want)
	}
	reads := float64(passes * len(names))
	ratio.Report(b, ratio.Result{
		Work:   "Property read, 1,025 names",
		Peer:   "a Go map",
		Unit:   "ns",
		Ours:   ours / reads,
		Theirs: theirs / reads,
		AtMost: 3,
	})
}
