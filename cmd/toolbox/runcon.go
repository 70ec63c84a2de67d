package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/selinux"
)

func init() {
	applets["runcon"] = command.Command{Run: runInContext, Help: `
usage: runcon CONTEXT COMMAND [ARG...]

Runs COMMAND in CONTEXT, such as u:r:shell:s0. The policy must allow the transition,
and make the program an entrypoint of that domain.

The exit status is the command's; 126 if it may not be run, 127 if it is not found.`}.Main
}

func runInContext(args []string) error {
	if len(args) < 2 || strings.HasPrefix(args[0], "-") {
		return command.UsageError("a context and a command are needed")
	}
	context, argv := args[0], args[1:]
	if err := checkContext(context); err != nil {
		return err
	}
	path, err := exec.LookPath(argv[0])
	if err == nil {
		runtime.LockOSThread()
		if err := selinux.SetExecLabel(context); err != nil {
			return fmt.Errorf("cannot ask for %s: %w", context, err)
		}
		err = unix.Exec(path, argv, os.Environ())
	}
	if lookErr, ok := errors.AsType[*exec.Error](err); ok {
		err = lookErr.Err
	}
	fmt.Fprintf(os.Stderr, "runcon: cannot run %s in %s: %v\n", argv[0], context, err)
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		return command.ExitStatus(127)
	}
	return command.ExitStatus(126)
}
