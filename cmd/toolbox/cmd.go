package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/app"
	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/internal/sys/durable"
)

func init() {
	applets["cmd"] = command.Command{Run: cmdPackage, Help: `
usage: cmd package install [-r] [-t] [-g] -S BYTES
       cmd package uninstall NAME

What 'adb install' and 'adb uninstall' run. It does what pm does, and answers as Android does,
with Success or Failure. The package comes on standard input. The options -r, -t and -g change nothing.`}.Main
}

func cmdPackage(args []string) error {
	if len(args) < 2 || args[0] != "package" {
		return command.UsageError("only 'cmd package install' and 'cmd package uninstall' are supported")
	}
	var warning string
	var err error
	switch verb, args := args[1], args[2:]; {
	case verb == "install":
		warning, err = installStreamed(args)
	case verb == "uninstall" && len(args) == 1:
		err = app.Uninstall(args[0])
	case verb == "uninstall":
		err = errors.New("uninstall takes the name of one package, and no option")
	default:
		err = fmt.Errorf("%s is not supported", verb)
	}
	if err != nil {
		fmt.Printf("Failure [%v]\n", err)
		return command.ExitStatus(1)
	}
	fmt.Print("Success\n", warning) // adb looks at the first word
	return nil
}

func installStreamed(args []string) (warning string, err error) {
	last := len(args) - 1
	if last < 1 || args[last-1] != "-S" {
		return "", errors.New("the last option must be -S BYTES; for a file, use pm install")
	}
	size, err := strconv.ParseInt(args[last], 10, 64)
	if err != nil || size < 0 {
		return "", fmt.Errorf("-S %s: expected a number of bytes", args[last])
	}
	// Adb sends the whole package before it reads any answer.
	input := &io.LimitedReader{R: os.Stdin, N: size}
	defer io.Copy(io.Discard, input) //nolint:errcheck // the answer says more
	for _, option := range args[:last-1] {
		if !slices.Contains([]string{"-r", "-t", "-g"}, option) {
			return "", fmt.Errorf("the option %s is not supported", option)
		}
	}

	f, err := durable.Create("/data/local/tmp/package", 0o600) // never committed, so it leaves nothing
	if err != nil {
		return "", err
	}
	defer f.Discard()
	if _, err := io.Copy(f, input); err != nil || input.N > 0 {
		return "", cmp.Or(err, errors.New("the package is cut short"))
	}
	path := f.ProcPath()
	p, err := app.Install(path)
	if err != nil {
		return "", errors.New(strings.TrimPrefix(err.Error(), path+": "))
	}
	if p.Problem != "" {
		warning = fmt.Sprintf("warning: %s cannot start: %s\n", p.Name, p.Problem)
	}
	return warning, nil
}
