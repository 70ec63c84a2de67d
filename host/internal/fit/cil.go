package fit

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/host/internal/tools"
)

// anyType is the attribute with which CIL spells "every type".
const anyType = "seinit_any_type"

var (
	genfsStatement = regexp.MustCompile(`(?m)^\(genfscon (\S+) "?([^" ]+)"? (?:\w+ )?\(\S+ \S+ (\S+) `)
	classStatement = regexp.MustCompile(`(?m)^\((?:class (\S+) \(\w|classcommon (\S+) )`)
)

type genfsRule struct{ filesystem, prefix, typeName string }

func parseGenfs(source string) []genfsRule {
	var rules []genfsRule
	for _, m := range genfsStatement.FindAllStringSubmatch(source, -1) {
		rules = append(rules, genfsRule{m[1], m[2], m[3]})
	}
	return rules
}

// cil spells rules for linking with source, the policy itself.
func (p *foreign) cil(rules []rule, source string) string {
	var text strings.Builder
	for _, r := range rules {
		subject := r.sources[0]
		switch {
		case r.kind == declare:
			fmt.Fprintf(&text, "(type %s)\n(roletype r %[1]s)\n", subject)
			if p.IsAttribute("domain") {
				fmt.Fprintf(&text, "(typeattributeset domain (%s))\n", subject)
			}
		case r.kind == permissive:
			fmt.Fprintf(&text, "(typepermissive %s)\n(roletype r %[1]s)\n", subject)
		case r.classes[0] == all:
			fmt.Fprintf(&text, "(typeattribute %s)\n(typeattributeset %[1]s (all))\n", anyType)
			for _, m := range classStatement.FindAllStringSubmatch(source, -1) {
				fmt.Fprintf(&text, "(%s %s %s (%s (all)))\n", r.kind, subject, anyType, m[1]+m[2])
			}
		default:
			p.writeAccessRule(&text, r)
		}
	}
	return text.String()
}

func (p *foreign) writeAccessRule(text *strings.Builder, r rule) {
	for _, class := range r.classes {
		undeclared := func(perm string) bool { return !p.HasPermission(class, perm) }
		perms := slices.DeleteFunc(slices.Clone(r.perms), undeclared)
		if r.perms[0] == all {
			perms = []string{"all"}
		}
		for _, source := range r.sources {
			for _, target := range r.targets {
				fmt.Fprintf(text, "(%s %s %s (%s (%s)))\n", r.kind, source, target, class, strings.Join(perms, " "))
			}
		}
	}
}

// decompile turns a binary policy into CIL.
func decompile(ctx context.Context, binary []byte, version int) (string, error) {
	source, err := convert(ctx, map[string]string{"policy": string(binary)}, "checkpolicy", "-M", "-b", "-C", "policy")
	if err != nil && ctx.Err() == nil {
		if newest := newestVersion(ctx); newest != 0 && version > newest {
			return "", fmt.Errorf("it has version %d, and the installed checkpolicy reads only up to %d. "+
				"Install a newer checkpolicy and secilc, and boot a kernel that reads that version", version, newest)
		}
	}
	return string(source), err
}

// newestVersion returns the newest format that checkpolicy reads, or 0 if that is not known.
func newestVersion(ctx context.Context) int {
	said, _ := tools.Output(ctx, nil, "checkpolicy", "-V")
	first, _, _ := strings.Cut(string(said), " ")
	version, _ := strconv.Atoi(first)
	return version
}

// compile links the module with a policy. A binary policy keeps no neverallow rules, so there is nothing to check.
func compile(ctx context.Context, source, module string, version int, allowUnknown bool) ([]byte, error) {
	args := []string{"--disable-neverallow", "--policyvers", strconv.Itoa(version), "--filecontext", os.DevNull}
	if allowUnknown {
		args = append(args, "--handle-unknown", "allow")
	}
	inputs := map[string]string{"policy.cil": policy.KeepAttributes(source), "module.cil": module}
	return convert(ctx, inputs, "secilc", append(args, "policy.cil", "module.cil")...)
}

// convert runs a compiler in a folder that holds the inputs, and returns the file that it writes.
func convert(ctx context.Context, inputs map[string]string, compiler string, args ...string) ([]byte, error) {
	dir, err := os.MkdirTemp("", "seinit-fit-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // scratch files
	for name, text := range inputs {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			return nil, err
		}
	}
	inDir := func(cmd *exec.Cmd) { cmd.Dir = dir }
	if _, err := tools.Output(ctx, inDir, compiler, append([]string{"-o", "output"}, args...)...); err != nil {
		return nil, err
	}
	return os.ReadFile(filepath.Join(dir, "output"))
}
