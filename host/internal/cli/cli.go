// Package cli defines the commands and flags of seinit, one command a file.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/textfile"
)

// version is set by the linker to the commit that was built.
var version = "unknown"

var (
	rootCmd = &cobra.Command{
		Use:   "seinit",
		Short: "Check, build and boot a system with Android's init, properties and SELinux",
		Long: `seinit checks, builds and boots a system that runs Android's init, property service
and SELinux bring-up on a stock Linux kernel.

A system is a folder, as written by 'seinit new'. Commands that take one use the
built-in default system when it is left out.

Exit status: 0 success, 1 a finding or failure, 2 wrong usage.`,
		Version:           version,
		SilenceErrors:     true,
		SilenceUsage:      true,
		DisableAutoGenTag: true,
	}
	policyCmd = group("policy", "Build and query SELinux policies")
	labelCmd  = group("label", "Look up the label of a file, property or app")
)

// group adds a command that only holds others.
func group(name, short string) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs}
	cmd.RunE = func(*cobra.Command, []string) error { return usagef("%s needs a command", name) }
	rootCmd.AddCommand(cmd)
	return cmd
}

// exitError ends the program with a status of its own. With a nil err nothing more is printed.
type exitError struct {
	status int
	err    error
}

func (e exitError) Error() string {
	if e.err == nil {
		return fmt.Sprintf("exit status %d", e.status)
	}
	return e.err.Error()
}

func (e exitError) Unwrap() error { return e.err }

type usageError struct{ error }

// usagef reports a mistake in the arguments.
func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// printJSON writes a report for --json.
func printJSON(cmd *cobra.Command, report any) error {
	return command.WriteJSON(cmd.OutOrStdout(), report)
}

// Run runs one command line and returns the exit status. The command's context ends on
// SIGINT, SIGTERM or SIGHUP; a second signal ends the program at once.
func Run(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	context.AfterFunc(ctx, stop)

	// Whatever cobra refuses before a command starts is wrong usage.
	started := false
	rootCmd.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		started = err == nil
		return err
	}
	rootCmd.SetArgs(args)
	cmd, err := rootCmd.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if _, ok := errors.AsType[usageError](err); ok || !started {
		fmt.Fprintf(os.Stderr, "seinit: %v\nSee '%s --help'.\n", err, cmd.CommandPath())
		return 2
	}
	status := 1
	if exit, ok := errors.AsType[exitError](err); ok {
		status, err = exit.status, exit.err
		if err == nil {
			return status
		}
	}
	switch err.(type) { //nolint:errorlint // only bare problems start with their file and line
	case textfile.Problem, textfile.Problems:
		fmt.Fprintln(os.Stderr, err)
	default:
		fmt.Fprintln(os.Stderr, "seinit:", err)
	}
	return status
}

// Root returns the tree of commands, for the manual.
func Root() *cobra.Command { return rootCmd }
