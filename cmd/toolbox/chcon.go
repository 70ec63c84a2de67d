package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/internal/sys/quote"
	"github.com/seinit/seinit/selinux"
)

func init() {
	applets["chcon"] = command.Command{Run: changeContexts, Help: `
usage: chcon [-hRv] CONTEXT PATH...

Gives files the label CONTEXT, such as u:object_r:shell_data_file:s0.

  -h  label a symbolic link itself, not what it points to
  -R  also all that is beneath each PATH; no link is followed
  -v  print each file`}.Main
}

func changeContexts(args []string) error {
	var noFollow, recursive, verbose bool
	flags := command.NewFlags()
	flags.Letter(&noFollow, "h")
	flags.Letter(&recursive, "R")
	flags.Letter(&verbose, "v")
	args, err := flags.Leading(args)
	if err != nil {
		return err
	}
	if len(args) < 2 {
		return command.UsageError("a context and a path are needed")
	}
	c := changer{context: args[0], recursive: recursive, verbose: verbose}
	if err := checkContext(c.context); err != nil {
		return err
	}
	openFlags := 0
	if noFollow || recursive {
		openFlags = unix.O_NOFOLLOW
	}
	for _, path := range args[1:] {
		c.change(unix.AT_FDCWD, path, path, openFlags)
	}
	if c.failed {
		return command.ExitStatus(1)
	}
	return nil
}

// checkContext refuses a context that the policy lacks. A caller that may not ask leaves it to the kernel.
func checkContext(context string) error {
	if !selinux.Enabled() {
		return errDisabled
	}
	if err := selinux.CheckContext(context); !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return nil
}

type changer struct {
	context                    string
	recursive, verbose, failed bool
}

// change works by descriptor, so that a folder swapped for a link cannot lead it elsewhere.
func (c *changer) change(dir int, name, path string, flags int) {
	fd, err := unix.Openat(dir, name, flags|unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		c.fail(path, err)
		return
	}
	defer unix.Close(fd)
	// Such a descriptor takes no fsetxattr. Its name in /proc stands for the file, even for a link.
	if err := selinux.SetFileLabel(fmt.Sprintf("/proc/self/fd/%d", fd), c.context); err != nil {
		c.fail(path, errors.Unwrap(err))
	} else if c.verbose {
		fmt.Printf("Relabeled %s to %s\n", quote.Line(path), c.context)
	}
	if !c.recursive {
		return
	}
	names, err := namesIn(fd)
	if err != nil && !errors.Is(err, unix.ENOTDIR) {
		c.fail(path, err)
	}
	for _, name := range names {
		c.change(fd, name, filepath.Join(path, name), unix.O_NOFOLLOW)
	}
}

func namesIn(dir int) ([]string, error) {
	fd, err := unix.Openat(dir, ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	f := os.NewFile(uintptr(fd), ".")
	defer f.Close()
	return f.Readdirnames(0)
}

func (c *changer) fail(path string, err error) {
	c.failed = true
	fmt.Fprintf(os.Stderr, "chcon: %s: %v\n", quote.Line(path), err)
}
