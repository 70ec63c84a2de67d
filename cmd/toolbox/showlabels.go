package main

import (
	"cmp"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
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

// withZ adds -Z to a command of busybox, whose Debian build lacks it. With -Z, show gets the
// other options, which must be among the given letters, and the other arguments.
func withZ(name, letters string, show func(options string, args []string) error) func([]string) error {
	return func(args []string) error {
		if !hasZ(args) {
			const busybox = layout.Bin + "/busybox"
			return fmt.Errorf("%s: %w", busybox, unix.Exec(busybox, append([]string{name}, args...), os.Environ()))
		}
		flags := command.NewFlags()
		for _, letter := range letters + "Z" {
			flags.Letter(new(bool), string(letter))
		}
		var humanSizes bool // what -h means to busybox, so it does not ask for help
		flags.Letter(&humanSizes, "h")
		rest, err := flags.Anywhere(args)
		if err != nil {
			return err
		}
		if humanSizes {
			return command.UsageError("-h does not go with -Z")
		}
		var options string
		flags.Visit(func(given *pflag.Flag) { options += given.Name })
		return show(options, rest)
	}
}

func hasZ(args []string) bool {
	for _, arg := range args {
		if arg == "--" {
			break
		}
		if strings.HasPrefix(arg, "-") && strings.Contains(arg, "Z") {
			return true
		}
	}
	return false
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
