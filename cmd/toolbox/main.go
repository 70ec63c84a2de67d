// Command toolbox holds the target's smaller commands and daemons, chosen by the name it is run under.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// An applet is one command. Each registers itself, in its own file.
type applet struct {
	// help starts with "usage: NAME ...". It answers --help and follows a usageError.
	help string
	run  func(args []string) error
}

var applets = map[string]applet{}

// usageError is a mistake in the arguments; the exit status is 2.
type usageError string

func (e usageError) Error() string { return string(e) }

// exitStatus ends an applet that has already said all it has to say.
type exitStatus int

func (e exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

// parseFlags parses the flags that define adds to a set, and returns the other arguments.
func parseFlags(args []string, define func(*flag.FlagSet)) ([]string, error) {
	set := flag.NewFlagSet("", flag.ContinueOnError)
	set.SetOutput(io.Discard)
	define(set)
	if err := set.Parse(args); errors.Is(err, flag.ErrHelp) {
		return nil, err
	} else if err != nil {
		return nil, usageError(err.Error())
	}
	return set.Args(), nil
}

func main() { os.Exit(run(os.Args)) }

func run(args []string) int {
	name := filepath.Base(args[0])
	if name == "toolbox" && len(args) > 1 {
		name, args = args[1], args[1:]
	}
	a, ok := applets[name]
	if !ok {
		names := strings.Join(slices.Sorted(maps.Keys(applets)), " ")
		fmt.Fprintf(os.Stderr, "usage: toolbox COMMAND [ARG...]\ncommands: %s\n", names)
		if name == "--help" {
			return 0
		}
		return 2
	}
	err := flag.ErrHelp
	if len(args) != 2 || args[1] != "--help" {
		err = a.run(args[1:])
	}
	if err == nil {
		return 0
	}
	if errors.Is(err, flag.ErrHelp) {
		fmt.Println(strings.TrimSpace(a.help))
		return 0
	}
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	fmt.Fprintf(os.Stderr, "%s: %v\n", name, err)
	if _, ok := errors.AsType[usageError](err); ok {
		fmt.Fprintln(os.Stderr, strings.TrimSpace(a.help))
		return 2
	}
	return 1
}
