package main

import (
	"fmt"
	"os"
	"time"

	"golang.org/x/term"

	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/quote"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/restorecon"
)

func init() {
	applets["restorecon"] = command.Command{Run: restoreContexts, Help: `
usage: restorecon [-RnvFx] [-e PATH]... [--contexts FILE]... PATH...

Gives files the labels that the file_contexts in force says they should have.

  -R, -r           also all that is beneath each PATH
  -n               change nothing, and print what would change
  -v               print each change
  -F               also enter folders whose rules have not changed since they were last walked
  -x               leave out other filesystems
  -e PATH          leave out PATH and all beneath it
  --contexts FILE  use these rules instead

Exit status 1 means that some file could not be given its label.`}.Main
}

func restoreContexts(args []string) error {
	var opts restorecon.Options
	var verbose bool
	var files []string
	flags := command.NewFlags()
	flags.Letter(&opts.Recursive, "R")
	flags.Letter(&opts.Recursive, "r")
	flags.Letter(&opts.DryRun, "n")
	flags.Letter(&verbose, "v")
	flags.Letter(&opts.Force, "F")
	flags.Letter(&opts.OneFilesystem, "x")
	flags.StringArrayVarP(&opts.Exclude, "e", "e", nil, "")
	flags.StringArrayVar(&files, "contexts", nil, "")
	paths, err := flags.Leading(args)
	if err != nil {
		return err
	}
	if len(paths) == 0 {
		return command.UsageError("no path given")
	}
	if files == nil {
		files = []string{layout.InForce + "/" + layout.FileContexts}
	}
	rules, err := filecon.Load(files...)
	if err != nil {
		return err
	}

	var status progressLine
	defer status.erase()
	if term.IsTerminal(int(os.Stderr.Fd())) {
		opts.Progress = status.show
	}
	opts.Problem = func(err error) {
		status.erase()
		fmt.Fprintln(os.Stderr, "restorecon:", err)
	}
	if verbose || opts.DryRun {
		verb := "Relabeled"
		if opts.DryRun {
			verb = "Would relabel"
		}
		opts.Changed = func(path, from, to string) {
			status.erase()
			fmt.Printf("%s %s from %s to %s\n", verb, quote.Line(path), orUnknown(from), to)
		}
	}
	stats, err := restorecon.Run(rules, opts, paths...)
	if stats.Failed > 1 {
		return fmt.Errorf("%d files could not be labelled", stats.Failed)
	} else if err != nil {
		return command.ExitStatus(1)
	}
	return nil
}

// A progressLine is rewritten in place on a terminal.
type progressLine struct{ shownAt time.Time }

func (p *progressLine) show(stats restorecon.Stats) {
	if time.Since(p.shownAt) > 100*time.Millisecond {
		p.shownAt = time.Now()
		fmt.Fprintf(os.Stderr, "\r%d files checked, %d changed", stats.Checked, stats.Changed)
	}
}

func (p *progressLine) erase() {
	if !p.shownAt.IsZero() {
		p.shownAt = time.Time{}
		fmt.Fprint(os.Stderr, "\r\x1b[K")
	}
}
