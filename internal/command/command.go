// Package command gives the target's programs one way to read their arguments, print help and exit.
package command

import (
	"errors"
	"fmt"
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
