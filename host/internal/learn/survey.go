package learn

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/seinit/seinit/host/internal/check"
	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/macro"
	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/textfile"
)

// survey builds the stage, with its neverallows checked, and takes it as the system to decide on.
func (l *learner) survey(ctx context.Context) error {
	im, err := image.Build(ctx, l.Boot.System)
	if err != nil {
		return err
	}
	if im.Module != nil {
		return errors.New("the tree's policy is a foreign one, such as Android's, whose conventions learn does not " +
			"know; 'seinit why --te' proposes rules for it")
	}
	s, err := systemOf(ctx, im, l.Boot.Append)
	if err != nil {
		return err
	}
	if l.system != nil {
		s.learning = l.system.learning
	}
	l.system = s
	return nil
}

func systemOf(ctx context.Context, im *image.Image, cmdline string) (*system, error) {
	s := &system{policy: im.Policy.Policy, open: im.Open, made: map[string]bool{}}
	contexts, err := textfile.Decode(layout.FileContexts, im.Policy.Files[layout.FileContexts])
	if err != nil {
		return nil, err
	}
	s.labels, err = filecon.Parse(contexts)
	if err != nil {
		return nil, err
	}
	s.book, err = macro.Load(ctx, im.Policy)
	if err != nil {
		return nil, err
	}
	rules, err := im.Policy.Rules()
	if err != nil {
		return nil, err
	}
	s.forbids = func(a macro.Access) string {
		for _, neverallow := range rules.Forbidding(te.Access(a)) {
			return neverallow.Pos().String()
		}
		return ""
	}
	config, commands := check.RCFiles(im, image.Debug, check.Options{Cmdline: cmdline})
	s.services = slices.Clone(config.Services)
	for command := range commands {
		s.addCommand(command)
	}
	return s, nil
}

// checkDebug refuses a system with errors, apart from services that have no domain and are not to get one.
func (l *learner) checkDebug(ctx context.Context) error {
	problems, err := l.errorsOf(ctx, l.Boot.System)
	if err != nil || len(problems) == 0 {
		return err
	}
	return fmt.Errorf("the system has errors:\n%w", problems)
}

// checkUser refuses a policy that would add an error to the user variant, which is the one that is shipped.
func (l *learner) checkUser(ctx context.Context) error {
	build := l.Boot.System
	build.Variant = image.User
	problems, err := l.errorsOf(ctx, build)
	if err != nil || len(problems) == 0 {
		return err
	}
	build.Tree = l.stage.tree
	before, err := l.errorsOf(ctx, build)
	problems = slices.DeleteFunc(problems, func(p textfile.Problem) bool {
		return slices.ContainsFunc(before, func(old textfile.Problem) bool { return old.Message == p.Message })
	})
	if err != nil || len(problems) == 0 {
		return err
	}
	return fmt.Errorf("with the new policy, the user variant would have errors:\n%w", problems)
}

func (l *learner) errorsOf(ctx context.Context, build image.Options) (textfile.Problems, error) {
	if build.NoCheck {
		return nil, nil
	}
	problems, err := check.System(ctx, build, check.Options{Cmdline: l.Boot.Append})
	return slices.DeleteFunc(problems, func(p textfile.Problem) bool {
		isLeft := func(s *rc.Service) bool { return s.Pos == p.Pos && l.system.domainOf(s) == "" }
		return p.Severity != textfile.Error || len(l.Services) > 0 && slices.ContainsFunc(l.system.services, isLeft)
	}), err
}
