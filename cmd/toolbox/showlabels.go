package main

import (
	"cmp"
	"fmt"
	"os"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/internal/config/ids"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux"
)

func init() {
	applets["id"] = command.Command{Run: withZ("id", "", showOwnLabel), Help: `
usage: id -Z

Prints the SELinux context of the caller. Without -Z this is busybox's id.`}.Main
}

// withZ returns an applet that adds -Z to a command of busybox, whose Debian build lacks it. With -Z,
// show gets the other options, which must be among the given letters, and the other arguments.
func withZ(name, letters string, show func(options string, args []string) error) func([]string) error {
	return func(args []string) error {
		var options string
		var rest []string
		for i, arg := range args {
			if arg == "--" {
				rest = append(rest, args[i+1:]...)
				break
			}
			if len(arg) > 1 && arg[0] == '-' {
				options += arg[1:]
			} else {
				rest = append(rest, arg)
			}
		}
		if !strings.Contains(options, "Z") {
			const busybox = layout.Bin + "/busybox"
			return fmt.Errorf("%s: %w", busybox, unix.Exec(busybox, append([]string{name}, args...), os.Environ()))
		}
		for _, letter := range options {
			if !strings.ContainsRune(letters+"Z", letter) {
				return command.UsageError(fmt.Sprintf("-%c does not go with -Z", letter))
			}
		}
		return show(options, rest)
	}
}

func showOwnLabel(_ string, args []string) error {
	if len(args) > 0 {
		return command.UsageError("-Z takes no user")
	}
	if !selinux.Enabled() {
		return errDisabled
	}
	label, err := selinux.CurrentLabel()
	if err == nil {
		fmt.Println(label)
	}
	return err
}

func orUnknown(label string) string { return cmp.Or(label, "?") }

// oneLine quotes a name that would break the line or drive the terminal.
func oneLine(name string) string {
	if strings.ContainsFunc(name, func(r rune) bool { return r == utf8.RuneError || !strconv.IsPrint(r) }) {
		return strconv.Quote(name)
	}
	return name
}

// printColumns prints rows with all but their last cells padded to a common width.
func printColumns(rows [][]string) {
	var widths []int
	for _, row := range rows {
		widths = append(widths, make([]int, max(0, len(row)-len(widths)))...)
		for i, cell := range row {
			widths[i] = max(widths[i], len(cell))
		}
	}
	var out strings.Builder
	for _, row := range rows {
		for i, cell := range row[:len(row)-1] {
			fmt.Fprintf(&out, "%-*s ", widths[i], cell)
		}
		fmt.Fprintln(&out, row[len(row)-1])
	}
	fmt.Print(out.String())
}

func idName(id uint32) string {
	if name, ok := ids.FixedName(id); ok {
		return name
	}
	return strconv.FormatUint(uint64(id), 10)
}
