package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/selinux"
)

var errDisabled = errors.New("SELinux is disabled")

func init() {
	applets["getenforce"] = command.Command{Run: getEnforce, Help: `
usage: getenforce

Prints Enforcing, Permissive or Disabled.`}.Main
	applets["setenforce"] = command.Command{Run: setEnforce, Help: `
usage: setenforce 1|0|enforcing|permissive

Says whether SELinux enforces its denials or only logs them, until the next boot.`}.Main
}

func getEnforce(args []string) error {
	if len(args) > 0 {
		return command.UsageError("it takes no arguments")
	}
	mode := "Disabled"
	if selinux.Enabled() {
		enforcing, err := selinux.Enforcing()
		if err != nil {
			return err
		}
		mode = "Permissive"
		if enforcing {
			mode = "Enforcing"
		}
	}
	fmt.Println(mode)
	return nil
}

func setEnforce(args []string) error {
	if len(args) != 1 {
		return command.UsageError("one mode is needed")
	}
	modes := map[string]bool{"1": true, "enforcing": true, "0": false, "permissive": false}
	on, known := modes[strings.ToLower(args[0])]
	if !known {
		return command.UsageError(fmt.Sprintf("%q is not a mode", args[0]))
	}
	if !selinux.Enabled() {
		return errDisabled
	}
	return selinux.SetEnforcing(on)
}
