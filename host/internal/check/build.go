package check

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/textfile"
)

// Build is image.Build for a system that is about to boot or ship. Unless build.NoCheck is set,
// it refuses one with errors. Even then, it warns of what a user image loses against the debug variant.
func Build(ctx context.Context, build image.Options, o Options) (*image.Image, error) {
	im, err := image.Build(ctx, build)
	if err != nil || build.NoCheck && build.Variant != image.User {
		return im, err
	}
	var errs textfile.Problems
	for _, p := range checkImage(im, build, o) {
		switch {
		case build.NoCheck && !strings.Contains(p.Message, debugOnly):
		case p.Severity == textfile.Error:
			errs = append(errs, p)
		case p.Severity == textfile.Warning && o.Warnings != nil:
			fmt.Fprintln(o.Warnings, p)
		}
	}
	if len(errs) > 0 {
		return nil, fmt.Errorf("the system has errors (--no-check passes over them):\n%w", errs)
	}
	return im, nil
}

// System returns every finding about the system that build describes, and changes nothing in its tree.
// An error means that it could not be checked.
func System(ctx context.Context, build image.Options, o Options) (textfile.Problems, error) {
	build.DryKeys = true
	im, err := image.Build(ctx, build)
	if err == nil {
		return checkImage(im, build, o), nil
	}
	if !isFinding(err) {
		return nil, err
	}
	// A policy that does not build must not hide the mistakes in the other files.
	var c checker
	c.problems.Add(textfile.Pos{}, err)
	build.NoPolicy = true
	if im, err := image.Build(ctx, build); err == nil {
		c.adopt(checkImage(im, build, o))
	}
	return c.report(), nil
}

// isFinding tells a mistake in the user's files from a failure to check them.
func isFinding(err error) bool {
	return errors.As(err, new(textfile.Problems)) || errors.As(err, new(textfile.Problem))
}
