package cli

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/packages"
	"github.com/seinit/seinit/host/internal/tree"
)

type addFlags struct {
	packages.Change
	remove, json bool
}

func init() {
	var a addFlags
	cmd := &cobra.Command{
		Use:   "add DIR [PACKAGE...]",
		Short: "Add Debian packages to a system, and pin their versions",
		Long: `Add Debian packages, each NAME or NAME=VERSION, to DIR/packages.list. Pin them and all that
they need in DIR/packages.lock, and download them into the cache. The users that they
expect go into DIR/accounts. With no PACKAGE, pin the list as it stands.

It needs no root, and runs no script of any package. Versions that are pinned stay while the
archive has them. Each package that comes, goes or changes is printed as
ARCH<TAB>NAME<TAB>OLD<TAB>NEW, with - for no version.`,
		Example: `  seinit add box nginx-light dropbear-bin mosquitto
  seinit add box --arch arm64
  seinit add box --update
  seinit add box --remove mosquitto`,
		Args: cobra.MinimumNArgs(1),
		RunE: a.run,
	}
	f := cmd.Flags()
	f.StringSliceVar(&a.Arches, "arch", nil,
		"pin for `ARCH` too; repeatable (default: those that are pinned, or else this machine's)")
	f.BoolVar(&a.Update, "update", false, "move every pin to the newest version")
	f.BoolVar(&a.remove, "remove", false, "take the packages off the list, with what only they need")
	f.BoolVar(&a.json, "json", false, "print JSON")
	completeWith(cmd, "arch", arch.Names()...)
	rootCmd.AddCommand(cmd)
}

func (a *addFlags) run(cmd *cobra.Command, args []string) error {
	dir, names := args[0], args[1:]
	for _, name := range a.Arches {
		if _, err := arch.Lookup(name); err != nil {
			return usageError{err}
		}
	}
	for _, name := range names {
		if err := packages.CheckEntry(name); err != nil {
			return usageError{err}
		}
	}
	switch {
	case !a.remove:
		a.Add = names
	case len(names) == 0:
		return usagef("--remove needs a PACKAGE")
	default:
		a.Remove = names
	}
	a.Progress = cmd.ErrOrStderr()
	report, err := a.Apply(cmd.Context(), dir)
	if err != nil {
		return err
	} else if a.json {
		return printJSON(cmd, report)
	}
	for _, c := range report.Pins {
		fmt.Fprintf(cmd.OutOrStdout(), "%s\t%s\t%s\t%s\n", c.Arch, c.Name, cmp.Or(c.Old, "-"), cmp.Or(c.New, "-"))
	}
	for _, line := range report.Accounts {
		fmt.Fprintf(a.Progress, "seinit: declared in %s: %s\n", tree.Accounts, line)
	}
	if len(report.SetID) > 0 {
		fmt.Fprintf(a.Progress, "seinit: these are not setuid or setgid unless %s says so: %s\n",
			tree.FSConfig, strings.Join(report.SetID, ", "))
	}
	return nil
}
