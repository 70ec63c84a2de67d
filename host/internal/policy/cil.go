package policy

import (
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/textfile"
)

const (
	baseName   = "base.cil"
	labelsName = "module_labels"
)

// link turns policy.conf into CIL and compiles it with the modules. It returns the modules' filecon
// statements as lines of file_contexts.
func (b *builder) link(ctx context.Context, e expanded, flags []string, secilcChecks bool) (string, error) {
	conf := e.conf
	if err := b.checkpolicy(ctx, conf, "-C", "-o", baseName); err != nil {
		return "", err
	}
	base, err := os.ReadFile(filepath.Join(b.work, baseName))
	if err != nil {
		return "", err
	}
	if err := b.write(baseName, KeepAttributes(string(base))); err != nil {
		return "", err
	}
	args := slices.Concat(flags, []string{"--mls=true", "--expand-generated", baseName})
	for _, m := range e.modules {
		args = append(args, m.staged)
		// Android's own CIL, which lies beside the .te files, declares attributes a second time.
		if !strings.HasPrefix(m.name, "modules/") {
			args = append(args, "--multiple-decls")
		}
	}
	if !secilcChecks {
		args = append(args, "--disable-neverallow")
	}
	err = b.secilc(ctx, args, conf)
	if r, ok := errors.AsType[refusal](err); ok {
		// If the fault lies in the base, checkpolicy can say where, which secilc cannot.
		if err := b.checkpolicy(ctx, conf, append([]string{"-o", layout.Policy}, flags...)...); err != nil {
			return "", err
		}
		return "", explainSecilc(r, e.staged, conf)
	} else if err != nil {
		return "", err
	}
	labels, err := os.ReadFile(filepath.Join(b.work, labelsName))
	return string(labels), err
}

// secilc compiles CIL files into the policy and its audited variant.
// Conf, which may be empty, is what they were made from.
func (b *builder) secilc(ctx context.Context, args []string, conf *expansion) error {
	policy := func() error {
		_, messages, err := secilc.run(ctx, b.work, append([]string{"-o", layout.Policy, "-f", labelsName}, args...)...)
		if err == nil {
			b.passOnWarnings(secilc, messages, conf)
		}
		return err
	}
	audited := func() error {
		flags := []string{"-o", dontauditName, "-f", os.DevNull, "--disable-dontaudit", "--disable-neverallow"}
		_, _, err := secilc.run(ctx, b.work, append(flags, args...)...)
		return err
	}
	return b.both(policy, audited)
}

var cilAttribute = regexp.MustCompile(`^\((typeattribute|expandtypeattribute) \(?([^\s()]+)`)

// KeepAttributes stops secilc from dropping attributes that no rule uses. checkpolicy keeps them,
// and the checks of context files go by them.
func KeepAttributes(base string) string {
	var declared []string
	decided := map[string]bool{"cil_gen_require": true}
	for line := range strings.Lines(base) {
		switch m := cilAttribute.FindStringSubmatch(line); {
		case m == nil:
		case m[1] == "typeattribute":
			declared = append(declared, m[2])
		default:
			decided[m[2]] = true
		}
	}
	declared = slices.DeleteFunc(declared, func(name string) bool {
		return decided[name] || strings.HasPrefix(name, "base_typeattr_")
	})
	if len(declared) == 0 {
		return base
	}
	return base + "(expandtypeattribute (" + strings.Join(declared, " ") + ") false)\n"
}

var (
	// secilc writes a place in two ways.
	cilPlace     = regexp.MustCompile(`,? (?:at|on|in) (?:(\S+\.cil):(\d+)|line (\d+) of (\S+\.cil))`)
	cilViolation = regexp.MustCompile(`^neverallowx? check failed at (\S+):(\d+)(?: from (\S+):(\d+))?`)
)

// explainSecilc turns secilc's refusal into problems in the modules.
func explainSecilc(r refusal, modules stagedFiles, conf *expansion) error {
	var problems textfile.Problems
	var causes []string // secilc gives the cause first and the place on a later line
	var broken textfile.Pos
	neverallowAt := conf.neverallowFinder()
	for line := range strings.Lines(r.messages) {
		line = strings.TrimSpace(line)
		if m := cilViolation.FindStringSubmatch(line); m != nil {
			broken = modules.pos(m[1], atoi(m[2]))
			if m[3] == confName {
				broken = neverallowAt(atoi(m[4]))
			}
			continue
		}
		if keyword, ok := strings.CutPrefix(line, "Error: Unknown keyword "); ok {
			return modules.find("("+keyword).Errorf("CIL has no statement %s", keyword)
		}
		m := cilPlace.FindStringSubmatch(line)
		if m == nil {
			causes = append(causes, line)
			continue
		}
		file, number := m[1]+m[4], atoi(m[2]+m[3])
		_, inModule := modules[file]
		switch {
		case strings.HasPrefix(line, "Previous declaration"):
		case broken.File == "":
			causes = append(causes, strings.Replace(line, m[0], "", 1))
			if !inModule {
				continue
			}
			if len(causes) == 1 && strings.HasPrefix(line, "Failed to resolve") {
				causes = append(causes, modules.undeclared(file, number))
			}
			return modules.pos(file, number).Errorf("%s", strings.Join(causes, ": "))
		case !strings.HasPrefix(line, "allow"):
		case inModule:
			problems.Errorf(modules.pos(file, number), "the neverallow at %s forbids this rule", broken)
		default:
			problems.Errorf(broken, "a rule of the base policy breaks this neverallow, once the modules are linked in")
		}
	}
	if len(problems) == 0 {
		return r
	}
	return slices.Compact(problems)
}

// find returns the first line that holds text, or failing that the first file.
func (s stagedFiles) find(text string) textfile.Pos {
	names := slices.Sorted(maps.Keys(s))
	for _, name := range names {
		for pos, line := range s[name].Lines() {
			code, _, _ := strings.Cut(line, ";")
			if _, rest, ok := strings.Cut(code, text); ok && (rest == "" || !isWordByte(rest[0])) {
				return pos
			}
		}
	}
	return s.pos(names[0], 0)
}

var cilDeclaration = regexp.MustCompile(`\((?:type|typeattribute|typealias) ([^\s()]+)\)`)

// cilTypeUse matches the part of a statement that names only types: all of a typeattributeset,
// and the source and target of a rule.
var cilTypeUse = regexp.MustCompile(`^\s*\((?:typeattributeset (.*)|\w*(?:allow|audit|typetransition)x? (\S+ \S+))`)

// undeclared says which name a line uses that nothing declares, which secilc does not. It can tell only where
// the staged files are the whole policy.
func (s stagedFiles) undeclared(file string, number int) string {
	declared := map[string]bool{"self": true, "and": true, "or": true, "xor": true, "not": true, "all": true}
	whole := false
	for _, f := range s {
		whole = whole || strings.Contains(f.Text, "(classorder ")
		for _, m := range cilDeclaration.FindAllStringSubmatch(f.Text, -1) {
			declared[m[1]] = true
		}
	}
	for pos, line := range s[file].Lines() {
		if pos.Line != number || !whole {
			continue
		}
		m := cilTypeUse.FindStringSubmatch(line)
		if m == nil {
			break
		}
		for _, name := range strings.Fields(strings.NewReplacer("(", " ", ")", " ").Replace(m[1] + m[2])) {
			if !declared[name] {
				return "no file declares " + name
			}
		}
	}
	return "it uses a name that nothing declares"
}
