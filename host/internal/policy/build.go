// Package policy turns a policy in any form into one binary policy and its context files. The forms are
// source in Android's layout, a device's makefiles, a built folder, a binary, a firmware and an image.
package policy

import (
	"cmp"
	"context"
	"errors"
	"os"

	"github.com/seinit/seinit/textfile"
)

// The outputs that are not part of an image.
const (
	confName      = "policy.conf"
	dontauditName = "sepolicy.dontaudit"
)

// DefaultVersion is the binary format that Android uses. Linux has read it since 4.3.
const DefaultVersion = 30

// Options says what to build. Either Input or Sources is required.
type Options struct {
	Input
	// Sources are the folders of a system's own policy. They are built unless the input names another platform,
	// and they lend their context files to a binary policy that comes with none.
	Sources []string
	// Replace names files of which only the last folder's copy counts.
	Replace []string
	// Out is where the caller will write the result, if anywhere. Load refuses a folder that it reads.
	Out string
	// Keys is the folder of the certificates that keys.conf names. Those that it lacks are made.
	// Left empty, it is the key folder of the system tree that holds the first source.
	Keys string
	// DryKeys lets made-up certificates stand in, for a build that is only checked.
	DryKeys bool
	// Defines are m4 macros. They override the defaults, such as target_build_variant=userdebug.
	Defines map[string]string
	Version int
	// Unknown is "allow", "deny" or "reject": what the kernel does about permissions that the
	// policy does not declare. Left empty, it is "deny" wherever a program could start that way.
	Unknown string
	// ImageOnly leaves out policy.conf and sepolicy.dontaudit, which saves a second compilation.
	ImageOnly bool
	// ForQuestions leaves out the neverallow check and Android's tests, which change no answer and take
	// most of the time. It makes no keys.
	ForQuestions bool
	// NoContexts leaves out the context files.
	NoContexts bool
	// ForRules starts to read the source beside a binary policy at once, for a caller that will want Built.Rules.
	ForRules bool
	// Warn, if set, gets the warnings and notes of a build that succeeds.
	Warn func(textfile.Problem)

	added []source // by Built.Try
}

// builder holds one build. Nothing is written outside work until every output is known to be good.
type builder struct {
	Options
	work     string // the folder in which the tools run; the first write makes it
	plan     *plan
	sources  *sources
	built    *Built
	problems textfile.Problems
}

// Load reads a policy in any form, and compiles it if that form needs it.
// Mistakes in the input come as textfile.Problems, with the user's own files and lines.
func Load(ctx context.Context, o Options) (*Built, error) {
	form, err := o.form()
	if err != nil {
		return nil, err
	}
	o.Version = cmp.Or(o.Version, DefaultVersion)
	if o.ForQuestions {
		o.DryKeys, o.ImageOnly = true, true
	}
	return runBuild(o, form, func(b *builder) error {
		switch form {
		case Source:
			return b.fromSource(ctx)
		case Folder:
			return b.fromFolder(o.Paths[0])
		case Firmware:
			return b.fromFirmware(ctx, o.Paths[0])
		}
		return b.fromFile(ctx, o.Paths[0])
	})
}

// runBuild gives the steps a builder, and returns what they have made unless they have found a mistake.
func runBuild(o Options, form Form, steps func(*builder) error) (*Built, error) {
	b := &builder{Options: o, built: newBuilt(form)}
	b.built.options = o
	defer func() { _ = os.RemoveAll(b.work) }() // scratch files, if there are any
	if err := steps(b); err != nil {
		return nil, b.withWarnings(err)
	}
	if err := b.problems.Err(); err != nil {
		return nil, err
	}
	b.built.Warnings = b.problems
	if o.Warn != nil {
		for _, p := range b.problems {
			o.Warn(p)
		}
	}
	return b.built, nil
}

// withWarnings puts what was noticed earlier in front of a mistake in the input, which it often explains.
func (b *builder) withWarnings(err error) error {
	if len(b.problems) == 0 || !errors.As(err, new(textfile.Problems)) && !errors.As(err, new(textfile.Problem)) {
		return err
	}
	b.problems.Add(textfile.Pos{}, err)
	return b.problems
}

func (b *builder) fromSource(ctx context.Context) error {
	if err := b.findSources(ctx, b.Options); err != nil {
		return err
	}
	b.sources.files = append(b.sources.files, b.added...)
	b.problems = append(b.problems, b.plan.warnings...)
	conf, err := b.expand(ctx, b.sources.named(confOrder...))
	if err != nil {
		return err
	}
	b.keepMacros(conf)
	moduleLabels, err := b.compile(ctx, conf, b.sources.named("*.cil", "modules/*.cil"))
	if err != nil {
		return err
	}
	if !b.ForQuestions {
		b.checkPrivateNames(conf)
		b.checkGenfs(conf)
		b.checkTypes(conf)
	}
	if b.NoContexts {
		return nil
	}
	return b.buildContexts(ctx, moduleLabels)
}
