// Package command gives the target's programs one way to read their arguments, print help and exit.
package command

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strings"
)

// Command is one command of the target.
type Command struct {
	// Help starts with "usage: NAME ...". It answers --help and follows a UsageError.
	Help string
	Run  func(args []string) error
}

// UsageError is a mistake in the arguments; the exit status is 2.
type UsageError string

func (e UsageError) Error() string { return string(e) }

// ExitStatus ends a command that has already said all it has to say.
type ExitStatus int

func (e ExitStatus) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

// ParseFlags parses the flags that define adds to a set, and returns the other arguments.
func ParseFlags(args []string, define func(*flag.FlagSet)) ([]string, error) {
	set := flag.NewFlagSet("", flag.ContinueOnError)
	set.SetOutput(io.Discard)
	define(set)
	if err := set.Parse(args); errors.Is(err, flag.ErrHelp) {
		return nil, ErrHelp
	} else if err != nil {
		return nil, UsageError(err.Error())
	}
	return set.Args(), nil
}

// Main runs the command as a main function does, and returns its exit status. args[0] is its name.
func (c Command) Main(args []string) int {
	err := ErrHelp
	if len(args) != 2 || args[1] != "--help" {
		err = c.Run(args[1:])
	}
	if err == nil {
		return 0
	}
	if errors.Is(err, ErrHelp) {
		fmt.Println(strings.TrimSpace(c.Help))
		return 0
	}
	if status, ok := errors.AsType[ExitStatus](err); ok {
		return int(status)
	}
	fmt.Fprintf(os.Stderr, "%s: %v\n", args[0], err)
	if _, ok := errors.AsType[UsageError](err); ok {
		fmt.Fprintln(os.Stderr, strings.TrimSpace(c.Help))
		return 2
	}
	return 1
}
