package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/internal/config/ids"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/seapp"
	"github.com/seinit/seinit/textfile"
)

type appLabel struct {
	Context string        `json:"context"`
	Rule    *textfile.Pos `json:"rule,omitempty"`
	Reason  string        `json:"reason,omitempty"`
}

func init() {
	var (
		source          labelRules
		booleans        []string
		app             seapp.App
		explain, asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "app {--contexts FILE | --policy P} --uid N [--seinfo S] [--name PKG]",
		Short: "Print the labels that seapp_contexts gives an app",
		Long: `Prints the context of the app's process after "domain" and a tab, and that of its
data folder after "data" and a tab, or <<none>> if no rule gives it a type.

If no rule gives it a domain, the exit status is 1, and the message names the nearest
rule and the selector that failed.

The seinfo may carry Android's tags, each after a colon: targetSdkVersion=N, privapp,
ephemeralapp, fromRunAs, isolatedComputeApp, isSdkSandboxAudit and isSdkSandboxNext.`,
		Example: "  seinit label app --contexts seapp_contexts --uid 1010123 --seinfo default:targetSdkVersion=34",
		Args:    cobra.NoArgs,
	}
	flags := cmd.Flags()
	source.define(cmd, layout.SeappContexts)
	flags.Uint32Var(&app.UID, "uid", 0, "the app's uid `N`")
	flags.StringVar(&app.Seinfo, "seinfo", "default", "the seinfo `S` that mac_permissions.xml gives it")
	flags.StringVar(&app.Name, "name", "", "its package name `PKG`")
	flags.StringVar(&app.Path, "path", "", "a `PATH` inside its data folder")
	flags.BoolVar(&app.SystemServer, "system-server", false, "it is the system server")
	flags.StringArrayVar(&booleans, "bool", nil, "take the policy boolean `NAME` to be on; repeatable")
	flags.BoolVar(&explain, "explain", false, "add the line that wins, or why none does")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	cobra.CheckErr(cmd.MarkFlagRequired("uid"))
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		rules, err := loadRules(cmd, &source, seapp.Load, seapp.Parse)
		if err != nil {
			return err
		}
		app.User, _ = ids.FixedName(app.UID % 100_000)
		app.Boolean = func(name string) bool { return slices.Contains(booleans, name) }
		label, err := rules.Domain(app)
		if err != nil {
			return errors.New(source.locateIn(err.Error()))
		}
		domain, data := source.appLabel(label, nil), source.appLabel(rules.Data(app))
		if asJSON {
			return printJSON(cmd, map[string]appLabel{"domain": domain, "data": data})
		}
		fmt.Fprintf(cmd.OutOrStdout(), "domain\t%s\ndata\t%s\n", domain.text(explain), data.text(explain))
		return nil
	}
	labelCmd.AddCommand(cmd)
}

func (r *labelRules) appLabel(label seapp.Label, err error) appLabel {
	if err != nil {
		return appLabel{Context: filecon.None, Reason: r.locateIn(err.Error())}
	}
	pos := r.locate(textfile.Pos{File: label.Rule.File, Line: label.Rule.Line})
	return appLabel{Context: label.Context, Rule: &pos}
}

func (l appLabel) text(explain bool) string {
	if !explain {
		return l.Context
	}
	return l.Context + "\t" + cmp.Or(l.Reason, fmt.Sprint(l.Rule))
}
