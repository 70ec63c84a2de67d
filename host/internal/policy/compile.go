package policy

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"golang.org/x/sync/errgroup"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// compiled is a binary policy, with the file labels that its CIL modules declare.
type compiled struct {
	*policydb.Policy
	moduleLabels string
}

// compile makes the binary policies.
func (b *builder) compile(ctx context.Context) (compiled, error) {
	conf, err := b.expand(ctx, b.sources.named(confOrder...))
	if err != nil {
		return compiled{}, err
	}
	if err := b.write(confName, conf.text); err != nil {
		return compiled{}, err
	}
	if !b.ImageOnly {
		b.outputs[confName] = []byte(conf.text)
	}
	if b.Unknown != "" {
		return b.compileWith(ctx, conf, b.Unknown)
	}
	c, err := b.compileWith(ctx, conf, "deny")
	if err != nil || c.HasPermission("file", "map") {
		return c, err
	}
	// Since 4.13 Linux checks map at every exec. A policy older than that could start no program.
	pos := textfile.Pos{File: b.sources.named("security_classes")[0].path}
	b.problems.Notef(pos, "this policy predates the permission file { map }, which every program needs, "+
		"so it is built to allow whatever it does not declare")
	return b.compileWith(ctx, conf, "allow")
}

func (b *builder) compileWith(ctx context.Context, conf *expansion, unknown string) (c compiled, err error) {
	flags := []string{"-U", unknown, "-c", strconv.Itoa(b.Version)}
	if modules := b.sources.named("*.cil", "modules/*.cil"); len(modules) > 0 {
		c.moduleLabels, err = b.link(ctx, conf, modules, flags)
	} else {
		err = b.both(
			func() error { return b.checkpolicy(ctx, conf, append([]string{"-o", layout.Policy}, flags...)...) },
			func() error { return b.compileAudited(ctx, conf, flags) })
	}
	if err != nil {
		return c, err
	}
	names := []string{layout.Policy, dontauditName}
	if b.ImageOnly {
		names = names[:1]
	}
	for _, name := range names {
		if b.outputs[name], err = os.ReadFile(filepath.Join(b.work, name)); err != nil {
			return c, err
		}
	}
	if c.Policy, err = policydb.Parse(b.outputs[layout.Policy]); err != nil {
		return c, fmt.Errorf("the compiler's output: %w", err)
	}
	return c, nil
}

// both makes the policy and its twin without dontaudit rules side by side.
// The twin fails for the same reasons, so the policy's own error comes first.
func (b *builder) both(policy, twin func() error) error {
	var group errgroup.Group
	if !b.ImageOnly {
		group.Go(twin)
	}
	err := policy()
	if twinErr := group.Wait(); err == nil {
		return twinErr
	}
	return err
}

// checkpolicy compiles policy.conf, and traces what it refuses back to the user's files.
func (b *builder) checkpolicy(ctx context.Context, conf *expansion, flags ...string) error {
	_, _, err := checkpolicy.run(ctx, b.work, slices.Concat(flags, []string{"-M", confName})...)
	return explainCheckpolicy(err, conf)
}

func (b *builder) compileAudited(ctx context.Context, conf *expansion, flags []string) error {
	// Most of a compilation goes into neverallow rules, and once is enough.
	const name = confName + ".dontaudit"
	if err := b.write(name, withoutRules(conf.text, "dontaudit", "dontauditxperm", "neverallow", "neverallowxperm")); err != nil {
		return err
	}
	_, _, err := checkpolicy.run(ctx, b.work, slices.Concat(flags, []string{"-M", "-o", dontauditName, name})...)
	return err
}

// write writes a file in the work folder.
func (b *builder) write(name, text string) error {
	path := filepath.Join(b.work, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return os.WriteFile(path, []byte(text), 0o600)
}
