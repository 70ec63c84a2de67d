package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"text/tabwriter"

	"github.com/seinit/seinit/app"
	"github.com/seinit/seinit/internal/command"
)

func init() {
	applets["pm"] = command.Command{Run: pm, Help: `
usage: pm install [-r] FILE...
       pm list [--json]
       pm uninstall NAME
       pm start [--isolated] NAME [ARG...]

Manages the packages that 'seinit app pack' makes.

  install    verify and install, or update; an update needs the same signer and keeps the data;
             -r, which Android once needed for an update, changes nothing
  list       show each package's uid, version, seinfo and context
  uninstall  stop a package, and remove it and its data
  start      run its program under its uid and context, and exit with its status;
             with --isolated, under a throwaway uid that has no data folder`}.Main
	applets["run-as"] = command.Command{Run: runAs, Help: `
usage: run-as NAME [COMMAND [ARG...]]

Runs COMMAND, or sh, under the uid and context of the package NAME, in its data folder.`}.Main
	applets["installd"] = command.Command{Run: withoutArguments(app.Installd), Help: `
usage: installd

The service behind pm install, list and uninstall. Init starts it when pm needs it.`}.Main
	applets["zygote"] = command.Command{Run: withoutArguments(app.Zygote), Help: `
usage: zygote

The service behind pm start and run-as. Init starts it when they need it.`}.Main
}

func withoutArguments(serve func() error) func([]string) error {
	return func(args []string) error {
		if len(args) > 0 {
			return command.UsageError("it takes no arguments")
		}
		return serve()
	}
}

func pm(args []string) error {
	if len(args) == 0 {
		return command.UsageError("a command is needed")
	}
	var asJSON, isolated bool
	verb := args[0]
	flags := command.NewFlags()
	switch verb {
	case "install":
		flags.Letter(new(bool), "r")
	case "list":
		flags.BoolVar(&asJSON, "json", false, "")
	case "start":
		flags.BoolVar(&isolated, "isolated", false, "")
	}
	args, err := flags.Leading(args[1:])
	switch {
	case err != nil:
		return err
	case !slices.Contains([]string{"install", "list", "uninstall", "start"}, verb):
		return command.UsageError("unknown command " + verb)
	case verb == "install" && len(args) > 0:
		return pmInstall(args)
	case verb == "list" && (len(args) == 0 || slices.Equal(args, []string{"packages"})): // Android's spelling
		return pmList(asJSON)
	case verb == "uninstall" && len(args) == 1:
		return app.Uninstall(args[0])
	case verb == "start" && len(args) > 0 && isolated:
		return appStatus(app.StartIsolated(args[0], args[1:]...))
	case verb == "start" && len(args) > 0:
		return appStatus(app.Start(args[0], args[1:]...))
	}
	return command.UsageError("wrong number of arguments for " + verb)
}

func pmInstall(paths []string) error {
	for _, path := range paths {
		p, err := app.Install(path)
		if err != nil {
			return err
		}
		fmt.Printf("installed %s: uid %d, seinfo %s\n", p.Name, p.UID, p.Seinfo)
		if p.Problem != "" {
			fmt.Fprintf(os.Stderr, "pm: warning: %s cannot start: %s\n", p.Name, p.Problem)
		}
	}
	return nil
}

func pmList(asJSON bool) error {
	packages, err := app.List()
	if err != nil {
		return err
	}
	if asJSON {
		return json.NewEncoder(os.Stdout).Encode(packages)
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, p := range packages {
		fmt.Fprintf(table, "%s\tuid=%d\tversion=%d\tseinfo=%s\t%s\n",
			p.Name, p.UID, p.Version, p.Seinfo, cmp.Or(p.Context, "("+p.Problem+")"))
	}
	return table.Flush()
}

func runAs(args []string) error {
	args, err := command.NewFlags().Leading(args)
	switch {
	case err != nil:
		return err
	case len(args) == 0:
		return command.UsageError("a package name is needed")
	case len(args) == 1:
		// Job control would put each command in a process group that Ctrl-C does not reach.
		args = append(args, "sh", "+m")
	}
	return appStatus(app.RunAs(args[0], args[1], args[2:]...))
}

func appStatus(status int, err error) error {
	if err == nil && status != 0 {
		return command.ExitStatus(status)
	}
	return err
}
