package policy

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/textfile"
)

// compile makes the binary policies, and checks the neverallows. It returns the file labels that CIL modules declare.
func (b *builder) compile(ctx context.Context, conf *expansion, modules []source) (string, error) {
	if err := b.adaptConf(ctx, conf); err != nil {
		return "", err
	}
	staged, err := b.stage(modules, ";")
	if err != nil {
		return "", err
	}
	if err := b.adaptCIL(ctx, staged); err != nil {
		return "", err
	}
	e := expanded{conf, modules, staged}
	parsed := sync.OnceValue(e.parse)
	b.built.source = sync.OnceValues(func() (*te.Rules, error) { return parsed().Bind(b.built.Policy), nil })
	if !b.ImageOnly {
		e.addTo(b.built.Files)
	}
	if b.ForQuestions || b.plan.ignoreNeverallows {
		return b.compileText(ctx, e.with(withoutRules(conf.text, neverallowKeywords...)), false)
	}
	labels, err := b.compileText(ctx, e.with(parsed().WithoutNeverallows(conf.text)), parsed().NeedsCompiler())
	if err != nil {
		return "", err
	}
	return labels, b.checkNeverallows(ctx, e)
}

var neverallowKeywords = []string{"neverallow", "neverallowxperm"}

// compileText runs the compilers. Checkpolicy checks any neverallow that it is given, and secilc if it is told to.
func (b *builder) compileText(ctx context.Context, e expanded, secilcChecks bool) (string, error) {
	text := e.conf.text
	if secilcChecks {
		// checkpolicy miscounts from some marks. Without them, it tells secilc the lines of policy.conf itself.
		text = strings.ReplaceAll(text, "#line ", "# ")
	}
	if err := b.write(confName, text); err != nil {
		return "", err
	}
	labels, err := b.compileWith(ctx, e, cmp.Or(b.Unknown, "deny"), secilcChecks)
	if err != nil || b.Unknown != "" || b.built.Policy.HasPermission("file", "map") {
		return labels, err
	}
	// Since 4.13 Linux checks map at every exec. A policy older than that could start no program.
	pos := textfile.Pos{File: b.sources.named("security_classes")[0].path}
	b.problems.Notef(pos, "this policy predates the permission file { map }, which every program needs, "+
		"so it is built to allow whatever it does not declare")
	b.Unknown = "allow"
	return b.compileWith(ctx, e, b.Unknown, secilcChecks)
}

func (b *builder) compileWith(ctx context.Context, e expanded, unknown string, secilcChecks bool) (string, error) {
	flags := []string{"-U", unknown, "-c", strconv.Itoa(b.Version)}
	var labels string
	var err error
	if len(e.modules) > 0 {
		labels, err = b.link(ctx, e, flags, secilcChecks)
	} else {
		err = b.both(
			func() error { return b.checkpolicy(ctx, e.conf, append([]string{"-o", layout.Policy}, flags...)...) },
			func() error { return b.compileAudited(ctx, e.conf, flags) })
	}
	if err != nil {
		return "", err
	}
	return labels, b.collect()
}

// collect takes the compiler's binaries from the work folder.
func (b *builder) collect() error {
	if !b.ImageOnly {
		audited, err := os.ReadFile(filepath.Join(b.work, dontauditName))
		if err != nil {
			return err
		}
		b.built.Files[dontauditName] = audited
	}
	binary, err := os.ReadFile(filepath.Join(b.work, layout.Policy))
	if err != nil {
		return err
	}
	return b.built.setBinary("the compiler's output", binary)
}

// both compiles the policy and, at the same time, its audited variant, which has no dontaudit rules.
// That fails for the same reasons, so the policy's own error comes first.
func (b *builder) both(policy, audited func() error) error {
	var group errgroup.Group
	if !b.ImageOnly {
		group.Go(audited)
	}
	err := policy()
	if auditedErr := group.Wait(); err == nil {
		return auditedErr
	}
	return err
}

// checkpolicy compiles policy.conf, and traces what it refuses back to the user's files.
func (b *builder) checkpolicy(ctx context.Context, conf *expansion, flags ...string) error {
	_, messages, err := checkpolicy.run(ctx, b.work, slices.Concat(flags, []string{"-M", confName})...)
	if err == nil {
		b.passOnWarnings(checkpolicy, messages, conf)
	}
	return explainCheckpolicy(err, conf)
}

func (b *builder) compileAudited(ctx context.Context, conf *expansion, flags []string) error {
	const name = confName + ".dontaudit"
	text := withoutRules(conf.text, append([]string{"dontaudit", "dontauditxperm"}, neverallowKeywords...)...)
	if err := b.write(name, text); err != nil {
		return err
	}
	_, _, err := checkpolicy.run(ctx, b.work, slices.Concat(flags, []string{"-M", "-o", dontauditName, name})...)
	return err
}

// write writes a file in the work folder. A policy that is compiled already needs none.
func (b *builder) write(name, text string) error {
	if b.work == "" {
		work, err := os.MkdirTemp("", "seinit-policy-")
		if err != nil {
			return err
		}
		b.work = work
	}
	path := filepath.Join(b.work, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return os.WriteFile(path, []byte(text), 0o600)
}
