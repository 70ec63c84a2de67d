// Package policy builds a binary policy and its context files from source in Android's layout.
package policy

import (
	"cmp"
	"context"
	"fmt"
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

// Options says what to build. Only Sources and Out are required.
type Options struct {
	// Sources are laid over each other in this order: files of the same name are joined.
	Sources []string
	// Replace names files of which only the last folder's copy counts.
	Replace []string
	Out     string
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
	// Warn, if set, gets the warnings and notes of a build that succeeds.
	Warn func(textfile.Problem)
}

// builder holds one build. Nothing is written outside work until every output is known to be good.
type builder struct {
	Options
	work     string
	sources  *sources
	outputs  map[string][]byte
	problems textfile.Problems
}

// Build writes the policy and its context files to o.Out. If it fails, o.Out is as it was.
// Mistakes in the source come as textfile.Problems, with the user's own files and lines.
func Build(ctx context.Context, o Options) error {
	o.Version = cmp.Or(o.Version, DefaultVersion)
	o.Defines = withDefaults(o.Defines)
	sources, err := findSources(o)
	if err != nil {
		return err
	}
	work, err := os.MkdirTemp("", "seinit-policy-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work) //nolint:errcheck // scratch files
	b := &builder{Options: o, work: work, sources: sources, outputs: map[string][]byte{}}
	compiled, err := b.compile(ctx)
	if err != nil {
		return err
	}
	if err := b.buildContexts(ctx, compiled); err != nil {
		return err
	}
	if err := b.problems.Err(); err != nil {
		return err
	}
	if err := publish(o.Out, b.outputs); err != nil {
		return fmt.Errorf("write the policy: %w", err)
	}
	if o.Warn != nil {
		for _, p := range b.problems {
			o.Warn(p)
		}
	}
	return nil
}
