package filecon

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/seinit/seinit/internal/testenv/corpus"
)

const oddBytes = "aab019//._-Z \n\r\x85\xa0\xff"

type fataler interface{ Fatalf(string, ...any) }

// compare checks lookups, best matches and walks by Folder against libselinux, which has the same file open.
// It returns how many of the paths have a context.
func compare(t fataler, p *peer, rules *Rules, rng *rand.Rand, paths []string) (labelled int) {
	var requests [][]string
	var answers []string
	for _, path := range paths {
		kind := Kind(rng.IntN(8))
		context, _ := rules.Lookup(path, kind)
		if context != "" {
			labelled++
		}
		requests, answers = append(requests, []string{"lookup", modeField(kind), path}), append(answers, context)

		if names := strings.FieldsFunc(path, func(r rune) bool { return r == '/' }); path[0] == '/' && len(names) > 0 {
			folder := rules.Folder("/")
			for i, name := range names {
				if folder.Barren() && context != "" {
					t.Fatalf("%q has a context, though a folder above it is barren", path)
				}
				if i < len(names)-1 {
					folder = folder.Enter(name)
				}
			}
			got, _ := folder.Match(names[len(names)-1], kind)
			if want, _ := rules.Match(path, kind); got != want {
				t.Fatalf("%q: a walk finds %v, a lookup %v", path, got, want)
			}
		}

		if rng.IntN(4) == 0 {
			names := []string{path}
			for range rng.IntN(4) {
				names = append(names, paths[rng.IntN(len(paths))])
			}
			context, _ := rules.BestMatch(path, names[1:], kind)
			requests = append(requests, append([]string{"best", modeField(kind), fmt.Sprint(len(names))}, names...))
			answers = append(answers, context)
		}
	}
	for i, want := range p.ask(requests...) {
		if answers[i] != want && want != "gave up" {
			t.Fatalf("%q: got %q, libselinux says %q", requests[i], answers[i], want)
		}
	}
	return labelled
}

func examples(rng *rand.Rand, rules *Rules, each int) (paths []string) {
	for _, rule := range rules.All() {
		for range each {
			paths = append(paths, nearby(rng, example(rng, rule.Pattern, oddBytes), oddBytes))
		}
	}
	return paths
}

func agreeOn(t *testing.T, files ...string) {
	p, rng := startPeer(t), rand.New(rand.NewPCG(1, 2))
	for _, file := range files {
		rules, err := Load(file)
		if err != nil || !p.open(file) {
			t.Fatalf("%s does not load: %v", file, err)
		}
		paths := examples(rng, rules, 30)
		if n := compare(t, p, rules, rng, paths); n < len(paths)/3 {
			t.Errorf("%s: only %d of %d paths have a context, which proves little", file, n, len(paths))
		}
	}
}

func TestCorpusAgreesWithLibselinux(t *testing.T) {
	t.Parallel()
	agreeOn(t, corpus.Glob(t, "*/file_contexts")...)
}

func TestDefaultSystemAgreesWithLibselinux(t *testing.T) {
	t.Parallel()
	agreeOn(t, filepath.Join(corpus.Checkout(t), "rootfs", "sepolicy", "file_contexts"))
}

func pick(rng *rand.Rand, choices string) string {
	list := strings.Fields(choices)
	return list[rng.IntN(len(list))]
}

func randomPattern(rng *rand.Rand, depth int) string {
	var text string
	if depth == 0 && rng.IntN(8) > 0 {
		text = pick(rng, `/ / /a /a/ /b/ /ab/a /a\-/`)
	}
	for range rng.IntN(5) {
		switch n := rng.IntN(20); {
		case n < 9:
			text += pick(rng, `a a b / / ab /a /b 0 - _ \. \- \/ \x61 \xff \n \d ] }`)
		case n < 14:
			text += pick(rng, `. .* .+ (/.*)? [^/]+ [a-b] [^a] [0-9] []a] [a-] [\d.] [[:alpha:]] [[:^print:]]
				\w \S \s [\x80-\xff] a{`)
			continue
		case n < 17 && depth < 3:
			text += pick(rng, "( ( (?:") + randomPattern(rng, depth+1) + pick(rng, ") ) |a) |) |$) |^)")
		case n == 17:
			text += pick(rng, "| | |/ |^/")
			continue
		default:
			continue
		}
		if rng.IntN(4) == 0 {
			text += pick(rng, "? ? * + *? +? ?? {2} {0,2} {1,} {0} {1,2}?")
		}
	}
	if depth == 0 && (text == "" || rng.IntN(20) == 0) {
		text = pick(rng, "^ /") + text + pick(rng, "$ a")
	}
	return text
}

// randomRules returns lines that all load, each with a context of its own.
func randomRules(rng *rand.Rand, n int, tag string) (text string) {
	for n > 0 {
		kind, context := "", fmt.Sprint(tag, n)
		if rng.IntN(3) == 0 {
			kind = Kind(rng.IntN(8)).String()
		}
		if rng.IntN(8) == 0 {
			context = None
		}
		line := fmt.Sprintln(randomPattern(rng, 0), kind, context)
		if _, err := parse(line); err == nil {
			text, n = text+line, n-1
		}
	}
	return text
}

func randomAliases(rng *rand.Rand) (text string) {
	for range max(0, rng.IntN(8)-4) {
		text += fmt.Sprintln(pick(rng, "/a /b /a/a /a/b /ab /b/ / /b/a/b"), pick(rng, "/a /b / /a/b /ab/a /b/"))
	}
	return text
}

func seeded(t *rapid.T) *rand.Rand {
	return rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), rapid.Uint64().Draw(t, "stream")))
}

func TestGeneratedRulesAgreeWithLibselinux(t *testing.T) {
	t.Parallel()
	p, file := startPeer(t), filepath.Join(t.TempDir(), "file_contexts")
	rapid.Check(t, func(rt *rapid.T) {
		rng := seeded(rt)
		for range 5 {
			for _, f := range [][2]string{
				{"", randomRules(rng, 1+rng.IntN(12), "main")},
				{".homedirs", randomRules(rng, rng.IntN(2), "home")},
				{".local", randomRules(rng, rng.IntN(3), "local")},
				{".subs", randomAliases(rng)}, {".subs_dist", randomAliases(rng)},
			} {
				rt.Logf("file_contexts%s:\n%s", f[0], f[1])
				writeFile(t, file+f[0], f[1])
			}
			rules, err := Load(file)
			if err != nil || !p.open(file) {
				rt.Fatalf("the rules do not load: %v", err)
			}
			compare(rt, p, rules, rng, examples(rng, rules, 20))
		}
	})
}

// Whatever is made of syntax thrown together at random is either refused, or read as libselinux reads it.
func TestNothingIsMisread(t *testing.T) {
	t.Parallel()
	const tokens = `a b / 0 1 2 , - - . * + ? | ( ) ( ) [ ] [ ] [^ { } ^ $ \ \ : = d x Q E [: :] alpha (? {1,
		\d \x2f \x{41} \e \W \b \Q \E \0 \h \V (?i) (?! (?<= \z`
	p, file := startPeer(t), filepath.Join(t.TempDir(), "file_contexts")
	rapid.Check(t, func(rt *rapid.T) {
		rng := seeded(rt)
		for range 30 {
			pattern := pick(rng, "/ / /a/ /[ /( a")
			for range rng.IntN(7) {
				pattern += pick(rng, tokens)
			}
			// The first rule shows up a pattern that libselinux cannot compile: that fails every lookup.
			rules, err := Load(writeFile(t, file, ".* other\n"+pattern+" this\n"))
			if err != nil {
				continue
			}
			rt.Logf("pattern %s", pattern)
			if !p.open(file) {
				rt.Fatalf("libselinux refuses it")
			}
			paths := []string{pattern}
			for range 30 {
				paths = append(paths, nearby(rng, example(rng, pattern, oddBytes), oddBytes+pattern))
			}
			compare(rt, p, rules, rng, paths)
		}
	})
}

// Assertions depend on their neighbours, so each pattern is tried on every short path over a few bytes.
func TestAssertionsAgreeWithLibselinux(t *testing.T) {
	t.Parallel()
	const items = `a a A - / . .* a* -? (a|-) [^a] [[:^lower:]] \b \b \B \z \Z \A $ (?i) (?-i) (?i:a) (\b|a)+ (a$|-)
		(?=a) (?!a) (?!a-|A) (?!.*-) (?=.*a$) (?!a$) (?<=a) (?<!-) (?<!a.) (?<=\n) ((?!a-).)* (a(?=-))? \Qa-\E? |`
	paths := []string{"/"}
	for i := 0; len(paths[i]) < 4; i++ {
		for _, c := range "aA-/\n" {
			paths = append(paths, paths[i]+string(c))
		}
	}
	p, file := startPeer(t), filepath.Join(t.TempDir(), "file_contexts")
	labelled := 0
	rapid.Check(t, func(rt *rapid.T) {
		rng := seeded(rt)
		var text string
		for i := range 3 {
			pattern := pick(rng, "/ / / /a/")
			for range 1 + rng.IntN(5) {
				pattern += pick(rng, items)
			}
			text += fmt.Sprintf("%s t%d\n", pattern, i)
		}
		rt.Log(text)
		rules, err := Load(writeFile(t, file, text))
		if err != nil || !p.open(file) {
			rt.Fatalf("the rules do not load: %v", err)
		}
		labelled += compare(rt, p, rules, rng, paths)
	})
	if labelled < 10*len(paths) {
		t.Errorf("only %d paths had a context, which proves little", labelled)
	}
}
