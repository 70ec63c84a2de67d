// Package restorecon gives files the labels that file_contexts says they should have.
//
// It walks by descriptor and follows no link, so nothing done to a tree meanwhile can lead it
// elsewhere. It writes only labels that differ, and enters only folders where a rule can match.
package restorecon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/seinit/seinit/selinux/filecon"
)

// Options says how to relabel. Its functions may be nil, and are called one at a time.
type Options struct {
	Recursive     bool
	DryRun        bool     // write nothing
	Force         bool     // also enter folders whose stored digest says that their rules have not changed
	OneFilesystem bool     // leave out whatever is mounted beneath the given paths
	Exclude       []string // paths to leave out, with all beneath them
	// SkipContextCheck writes labels without asking the policy whether they are valid. It is for a caller
	// that the policy does not let ask, as the question would be logged as a denial.
	SkipContextCheck bool
	// Only limits the run to the files whose present label it accepts. Such a run ignores stored digests,
	// and stores none. The function must not use relative paths.
	Only func(label string) bool

	// Changed is called for each label that was, or in a dry run would be, written.
	Changed func(path, from, to string)
	// Problem is called for failures and warnings. A cause that hits a whole filesystem, or every
	// file of one context, is reported once.
	Problem func(error)
	// Progress is called about every thousand files.
	Progress func(Stats)
}

// Stats counts what a run has done.
type Stats struct {
	Checked int // files that a rule has a context for
	Changed int
	Failed  int
	Skipped int // folders not entered because their rules had not changed
}

// Run relabels the given paths. Symbolic links among the folders above a path are resolved first, and
// the real path decides the label. It goes on after a failure, and returns the first as its error.
//
// The data folders of apps are left alone: their labels come from seapp_contexts.
func Run(rules *filecon.Rules, opts Options, paths ...string) (Stats, error) {
	return Update(context.Background(), nil, rules, opts, paths...)
}

// Update is Run for files that were labelled by the old rules: it touches only those to which the new
// rules give another context, and enters only folders where the two can differ. With nil for old it
// touches all. It stops soon after ctx ends, and then leaves some files labelled by each set of rules.
func Update(ctx context.Context, old, rules *filecon.Rules, opts Options, paths ...string) (Stats, error) {
	r := &run{
		Options: opts, ctx: ctx, old: old, rules: rules, excluded: map[string]bool{}, verdicts: map[string]error{},
	}
	for _, path := range opts.Exclude {
		if resolved, err := realPath(path); err == nil {
			r.excluded[resolved] = true
		}
		// Nothing is reached through a link, so naming one can only mean its target too.
		if target, err := filepath.EvalSymlinks(path); err == nil {
			target, err = realPath(target)
			if err == nil {
				r.excluded[target] = true
			}
		}
	}
	r.begin()
	for _, given := range paths {
		// Here the working directory is the caller's; a worker's is not.
		path, err := realPath(given)
		r.await(func(w *worker) {
			if err == nil {
				err = w.named(path)
			}
			if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
				err = pathErr.Err
			}
			if err != nil {
				w.fail(nil, given, fmt.Errorf("cannot find it: %w", err))
			}
		})
	}
	r.await((*worker).settleLinks)
	r.end()

	stats := r.stats()
	switch {
	case ctx.Err() != nil:
		return stats, context.Cause(ctx)
	case stats.Failed > 1:
		return stats, fmt.Errorf("%w (and %d more failures)", r.firstFailure, stats.Failed-1)
	}
	return stats, r.firstFailure
}

// A run is the state that the workers of one call share.
type run struct {
	Options
	ctx        context.Context
	old, rules *filecon.Rules
	excluded   map[string]bool

	workers
	links links

	filesystems sync.Map // device number to *filesystem

	checking sync.Mutex
	verdicts map[string]error // the policy's, on each context

	checked, changed, failed, skipped atomic.Int64

	reporting    sync.Mutex
	reported     map[any]bool
	firstFailure error
}

func (r *run) stats() Stats {
	return Stats{int(r.checked.Load()), int(r.changed.Load()), int(r.failed.Load()), int(r.skipped.Load())}
}
