package te

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// secilc takes a seventh of a second for one trial, and checkpolicy a few milliseconds.
func TestSoakCheckAgreesWithTheCompilers(t *testing.T) {
	plain, thorough := 40, 4
	if os.Getenv("SEINIT_SOAK") == "1" {
		plain, thorough = 400, 200
	}
	t.Run("checkpolicy", func(t *testing.T) { prove(t, plain, 50, false) })
	t.Run("secilc and the culprits too", func(t *testing.T) { prove(t, thorough, 10, true) })
}

// prove compares the check with the compilers, on a number of policies that hold some trials each.
func prove(t *testing.T, policies, trialsEach int, thorough bool) {
	neverallows, broken := 0, 0
	w := workshop{t, t.TempDir()}
	for seed := 0; seed < policies && !t.Failed(); seed++ {
		g := generator{Rand: rand.New(rand.NewPCG(uint64(seed), uint64(trialsEach)))}
		declarations := g.declarations()
		var trials []trial
		for range trialsEach {
			trials = append(trials, g.trial())
		}
		conf, places := confOf(declarations, trials)
		source := Parse(conf, nil, lineOnly)
		w.write("plain.conf", source.WithoutNeverallows(conf))
		w.write("policy.conf", conf)
		w.must("checkpolicy", "-o", "plain", "plain.conf")
		rules := source.Bind(w.load("plain"))
		ours := findingsOf(t, rules)
		w.compareWithCheckpolicy(ours)
		if thorough {
			w.compareWithSecilc(conf, ours)
			w.compareCulprits(declarations, trials, places, ours)
		}
		compareQuestions(t, rules)
		if t.Failed() {
			t.Logf("seed %d:\n%s", seed, numbered(conf))
		}
		neverallows, broken = neverallows+strings.Count(conf, "neverallow"), broken+len(ours.broken)
	}
	t.Logf("%d trials have %d neverallows, of which %d are broken", policies*trialsEach, neverallows, broken)
	if broken < neverallows/4 || broken > neverallows*3/4 {
		t.Error("the trials are too one-sided to prove much")
	}
}

func lineOnly(module string, line int) textfile.Pos { return textfile.Pos{File: module, Line: line} }

func numbered(text string) string {
	var b strings.Builder
	for pos, line := range (textfile.File{Text: text}).Lines() {
		fmt.Fprintln(&b, pos.Line, line)
	}
	return b.String()
}

// facts is a set of findings, each in words.
type facts map[string]bool

func (f facts) addf(format string, args ...any) { f[fmt.Sprintf(format, args...)] = true }

func wantSame(t *testing.T, what string, ours, theirs facts) {
	t.Helper()
	for _, side := range []struct {
		verb     string
		from, in facts
	}{{"misses", theirs, ours}, {"adds", ours, theirs}} {
		odd := slices.DeleteFunc(slices.Sorted(maps.Keys(side.from)), func(fact string) bool { return side.in[fact] })
		if len(odd) > 0 {
			t.Errorf("%s: the check %s %d, such as %q", what, side.verb, len(odd), odd[:min(len(odd), 5)])
		}
	}
}

type findings struct {
	broken   facts // the line of a neverallow
	accesses facts // that, with a source, target, class and permission which an allow rule grants
	culprits facts // that, with the line of a rule
	rules    map[int]*Rule
}

func findingsOf(t *testing.T, rules *Rules) findings {
	f := findings{facts{}, facts{}, facts{}, map[int]*Rule{}}
	for _, rule := range rules.rules {
		f.rules[rule.line] = rule
	}
	verdict := rules.Check()
	if len(verdict.Undecided) > 0 || rules.NeedsCompiler() {
		t.Errorf("some are left to the compiler: %v", verdict.Undecided)
	}
	for _, breach := range verdict.Broken {
		line := breach.Neverallow.line
		f.broken.addf("%d", line)
		for culprit, offences := range breach.Culprits() {
			f.culprits.addf("%d by %d", line, culprit.line)
			for o := range offences {
				for _, perm := range o.Perms {
					if o.Kind == policydb.Allow {
						f.accesses.addf("%d %s %s:%s %s", line, o.Source, o.Target, o.Class, perm)
					}
				}
			}
		}
	}
	return f
}

// about returns the facts that start with the line of a neverallow which passes the test.
func (f findings) about(all facts, keep func(*Rule) bool) facts {
	kept := maps.Clone(all)
	maps.DeleteFunc(kept, func(fact string, _ bool) bool {
		line, _, _ := strings.Cut(fact, " ")
		return !keep(f.rules[must.Get(strconv.Atoi(line))])
	})
	return kept
}

// fitForCheckpolicy leaves out the neverallows that have self among other targets. checkpolicy 3.4 then looks only at
// self, and lets the rest pass. secilc gets two statements, and is right.
func fitForCheckpolicy(n *Rule) bool { return !n.targets.self || len(n.targets.included) == 0 }

// workshop runs the compilers in a folder.
type workshop struct {
	t   *testing.T
	dir string
}

func (w workshop) write(name, text string) {
	must.Do(w.t, os.WriteFile(filepath.Join(w.dir, name), []byte(text), 0o644))
}

func (w workshop) load(name string) *policydb.Policy {
	return must.Get(policydb.Load(filepath.Join(w.dir, name)))
}

func (w workshop) run(tool string, args ...string) (string, error) {
	cmd := exec.CommandContext(wait.Context(w.t), tool, args...)
	cmd.Dir = w.dir
	output, err := cmd.CombinedOutput()
	return string(output), err
}

func (w workshop) must(tool string, args ...string) {
	if output, err := w.run(tool, args...); err != nil {
		w.t.Fatalf("%s: %v\n%s", tool, err, output)
	}
}

// violation is one that checkpolicy reports.
type violation struct {
	line             int
	keyword, subject string
	perms            []string
}

func (w workshop) violations(conf string) []violation {
	output, err := w.run("checkpolicy", "-o", os.DevNull, conf)
	var found []violation
	for _, report := range strings.Split(output, "(or line ")[1:] {
		report, _, _ = strings.Cut(report, ";")
		line, _, _ := strings.Cut(report, " ")
		_, rule, _ := strings.Cut(report, "violated by")
		words := strings.Fields(rule)
		// A * or ~ on both sides meets in bits that stand for no permission, which checkpolicy 3.4 takes for a breach.
		if perms := words[4 : len(words)-1]; len(perms) > 0 {
			found = append(found, violation{must.Get(strconv.Atoi(line)), words[0], words[1] + " " + words[2], perms})
		}
	}
	if err != nil && !strings.Contains(output, "violated by") {
		w.t.Fatalf("checkpolicy: %v\n%s", err, output)
	}
	return found
}

// compareWithCheckpolicy compares the broken neverallows, and every access that breaks one.
func (w workshop) compareWithCheckpolicy(ours findings) {
	broken, accesses := facts{}, facts{}
	for _, v := range w.violations("policy.conf") {
		broken.addf("%d", v.line)
		for _, perm := range v.perms {
			if v.keyword == "allow" {
				accesses.addf("%d %s %s", v.line, v.subject, perm)
			}
		}
	}
	fit := func(all facts) facts { return ours.about(all, fitForCheckpolicy) }
	wantSame(w.t, "checkpolicy's neverallows", fit(ours.broken), fit(broken))
	wantSame(w.t, "checkpolicy's accesses", fit(ours.accesses), fit(accesses))
}

var secilcReport = regexp.MustCompile(
	`(?m)^neverallowx? check failed at \S+:(\d+) from \S+:(\d+)|^ +allow at \S+:(\d+)`)

// compareWithSecilc checks what secilc has compiled, both as policy.conf and with the same CIL read as a module.
func (w workshop) compareWithSecilc(conf string, ours findings) {
	w.must("checkpolicy", "-C", "-o", "policy.cil", "policy.conf")
	args := []string{"--expand-generated", "-o", "linked", "-f", os.DevNull, "policy.cil"}
	output, err := w.run("secilc", append(args, "-v")...)
	inConf, inCIL, culprits := facts{}, facts{}, facts{}
	neverallow := ""
	for _, m := range secilcReport.FindAllStringSubmatch(output, -1) {
		if m[1] != "" {
			neverallow, inCIL[m[1]], inConf[m[2]] = m[1], true, true
		} else {
			culprits.addf("%s by %s", neverallow, m[3])
		}
	}
	if (err != nil) != (len(inConf) > 0) {
		w.t.Fatalf("secilc: %v\n%s", err, output)
	}
	wantSame(w.t, "secilc's neverallows", ours.broken, inConf)

	w.must("secilc", append(args, "--disable-neverallow")...)
	linked := w.load("linked")
	rules := Parse(conf, []textfile.File{{Name: "empty.cil"}}, lineOnly).Bind(linked)
	compareQuestions(w.t, rules)
	again := findingsOf(w.t, rules)
	wantSame(w.t, "neverallows in secilc's binary", again.broken, ours.broken)
	wantSame(w.t, "accesses in secilc's binary", again.accesses, ours.accesses)

	module := textfile.File{Name: "policy.cil", Text: string(must.Get(os.ReadFile(filepath.Join(w.dir, "policy.cil"))))}
	asModule := findingsOf(w.t, Parse("", []textfile.File{module}, lineOnly).Bind(linked))
	wantSame(w.t, "secilc's neverallows in a module", asModule.broken, inCIL)
	plain := func(n *Rule) bool { return n.Kind == Neverallow }
	wantSame(w.t, "secilc's culprits in a module",
		asModule.about(asModule.culprits, plain), asModule.about(culprits, plain))
}

// compareCulprits lets checkpolicy say who is guilty. A rule is, if it breaks the neverallow as the only one
// of its kind.
func (w workshop) compareCulprits(declarations string, trials []trial, places map[int]place, ours findings) {
	lines := map[place]int{}
	for line, p := range places {
		lines[p] = line
	}
	var alone []trial
	var suspects []place
	for n, t := range trials {
		for i, suspect := range t {
			if !strings.HasPrefix(suspect.keyword, "allow") {
				continue
			}
			rest := slices.Clone(t)
			for j := range rest {
				if j != i && rest[j].keyword == suspect.keyword {
					rest[j].keyword = ""
				}
				if suspect.keyword == "allowxperm" {
					rest[j].guard = "" // or checkpolicy would blame the allow rule, and look no further
				}
			}
			alone, suspects = append(alone, rest), append(suspects, place{n, i})
		}
	}
	conf, placesAlone := confOf(declarations, alone)
	w.write("alone.conf", conf)
	guilty := facts{}
	for _, v := range w.violations("alone.conf") {
		neverallow := placesAlone[v.line]
		suspect := suspects[neverallow.trial]
		if v.keyword == trials[suspect.trial][suspect.statement].keyword {
			guilty.addf("%d by %d", lines[place{suspect.trial, neverallow.statement}], lines[suspect])
		}
	}
	wantSame(w.t, "culprits", ours.about(ours.culprits, fitForCheckpolicy), ours.about(guilty, fitForCheckpolicy))
}

// compareQuestions holds Forbidding and Origins, which go by names, to what the bitmaps and the compiler say.
func compareQuestions(t *testing.T, rules *Rules) {
	checked, asked := facts{}, facts{}
	for _, breach := range rules.Check().Broken {
		if breach.Neverallow.Kind == Neverallow {
			checked.addf("%d", breach.Neverallow.line)
		}
	}
	for rule := range rules.policy.Rules() {
		class := &rules.classes[rule.Class]
		var perms uint32
		origins := rules.Origins(rule)
		for _, origin := range origins {
			perms |= maskOf(origin.perms, class)
		}
		named := rule.Perms & maskOf(set{complement: true}, class)
		if rule.Condition != "" {
			perms &= named // secilc does not merge these, so two statements may each be the origin of two rules
		}
		if rule.Xperms == (policydb.Xperms{}) && perms != named || len(origins) == 0 {
			t.Errorf("%+v of %s comes from %v", rule, class.Name, origins)
		}
		for _, source := range rules.types[rule.Source].Members {
			for _, target := range rules.types[rule.Target].Members {
				for bit, perm := range class.Perms {
					if rule.Kind != policydb.Allow || named&(1<<bit) == 0 {
						continue
					}
					a := Access{rules.types[source].Name, rules.types[target].Name, class.Name, perm}
					for _, n := range rules.Forbidding(a) {
						if n.Kind == Neverallow {
							asked.addf("%d", n.line)
						}
					}
				}
			}
		}
	}
	wantSame(t, "Forbidding", checked, asked)
}
