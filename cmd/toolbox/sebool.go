package main

import (
	"fmt"
	"strings"

	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/selinux"
)

func init() {
	applets["getsebool"] = command.Command{Run: getBooleans, Help: `
usage: getsebool [-a | NAME...]

Prints the named booleans of the policy, or all of them, and any change that is not yet committed.`}.Main
	applets["setsebool"] = command.Command{Run: setBooleans, Help: `
usage: setsebool NAME VALUE
       setsebool NAME=VALUE...

Changes booleans of the policy in one commit, until the next boot. If one cannot be
changed, none is. VALUE is 1, on or true, or else 0, off or false.`}.Main
}

func getBooleans(args []string) error {
	var all bool
	flags := command.NewFlags()
	flags.Letter(&all, "a")
	names, err := flags.Leading(args)
	switch {
	case err != nil:
		return err
	case all && len(names) > 0:
		return command.UsageError("give either -a or names")
	case !selinux.Enabled():
		return errDisabled
	case len(names) == 0:
		booleans, err := selinux.Booleans()
		for _, b := range booleans {
			printBoolean(b)
		}
		return err
	}
	for _, name := range names {
		b, err := selinux.GetBoolean(name)
		if err != nil {
			return err
		}
		printBoolean(b)
	}
	return nil
}

func printBoolean(b selinux.Boolean) {
	word := map[bool]string{true: "on", false: "off"}
	if b.Pending == b.Active {
		fmt.Printf("%s --> %s\n", b.Name, word[b.Active])
	} else {
		fmt.Printf("%s --> %s pending: %s\n", b.Name, word[b.Active], word[b.Pending])
	}
}

func setBooleans(args []string) error {
	if len(args) == 0 {
		return command.UsageError("no boolean given")
	}
	if len(args) == 2 && !strings.Contains(args[0], "=") {
		args = []string{args[0] + "=" + args[1]}
	}
	values := map[string]bool{}
	for _, arg := range args {
		name, value, _ := strings.Cut(arg, "=")
		switch strings.ToLower(value) {
		case "1", "on", "true":
			values[name] = true
		case "0", "off", "false":
			values[name] = false
		default:
			return command.UsageError(fmt.Sprintf("%s needs the value on or off, not %q", name, value))
		}
	}
	if !selinux.Enabled() {
		return errDisabled
	}
	return selinux.SetBooleans(values)
}
