package main

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/seinit/seinit/internal/command"
)

const usage = `usage: getprop [-Z|-T] [--json] [NAME [DEFAULT]]
       getprop --wait NAME VALUE [--timeout DURATION]
       getprop --why NAME

Prints a system property, or all that the caller may read.

  -Z         print SELinux contexts in place of values
  -T         print types in place of values
  --json     print one JSON object, of names and what would be printed for them
  --wait     return once NAME has VALUE
  --timeout  give up waiting after a time such as 500ms, 2m or 30 (seconds)
  --why      say which rule labels NAME, what set it, and which sources lost

The exit status is 0 for an unset property too, 1 for a timeout or if there is
no property service, and 255 for wrong usage.`

type options struct {
	mode    string // "", "-Z", "-T", "--wait", "--why" or "--help"
	json    bool
	timeout time.Duration // negative for none
	args    []string
}

// parse takes flags from anywhere, as Android's getprop does.
func parse(args []string) (options, error) {
	o := options{timeout: -1}
	flags := command.NewFlags()
	flags.BoolVar(&o.json, "json", false, "")
	timeout := flags.String("timeout", "", "")
	modes := []struct {
		name  string
		given *bool
	}{
		{"-Z", flags.BoolP("Z", "Z", false, "")},
		{"-T", flags.BoolP("T", "T", false, "")},
		{"--wait", flags.Bool("wait", false, "")},
		{"--why", flags.Bool("why", false, "")},
	}
	var err error
	o.args, err = flags.Anywhere(args)
	if errors.Is(err, command.ErrHelp) {
		return options{mode: "--help"}, nil
	} else if err != nil {
		return o, err
	}
	for _, mode := range modes {
		if !*mode.given {
			continue
		}
		if o.mode != "" {
			return o, fmt.Errorf("only one of %s and %s may be given", o.mode, mode.name)
		}
		o.mode = mode.name
	}
	if flags.Changed("timeout") {
		o.timeout, err = parseDuration(*timeout)
		if err != nil {
			return o, err
		}
	}
	return o, o.check()
}

func (o options) check() error {
	switch {
	case o.mode == "--wait" && len(o.args) != 2:
		return errors.New("--wait takes a name and a value")
	case o.mode == "--why" && len(o.args) != 1:
		return errors.New("--why takes one name")
	case o.timeout >= 0 && o.mode != "--wait":
		return errors.New("--timeout goes with --wait")
	case o.json && (o.mode == "--wait" || o.mode == "--why"):
		return fmt.Errorf("--json does not go with %s", o.mode)
	case len(o.args) > 2:
		return errors.New("max 2 arguments")
	}
	return nil
}

func parseDuration(text string) (time.Duration, error) {
	withUnit := text
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		withUnit += "s"
	}
	d, err := time.ParseDuration(withUnit)
	if err != nil || d < 0 {
		return 0, fmt.Errorf("--timeout takes a time such as 500ms, 2m or 30, not %q", text)
	}
	return d, nil
}
