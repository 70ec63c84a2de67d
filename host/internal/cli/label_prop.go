package cli

import (
	"bufio"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/property/contexts"
	"github.com/seinit/seinit/textfile"
)

type propLabel struct {
	Name    string        `json:"name"`
	Context string        `json:"context"`
	Type    contexts.Type `json:"type"`
	Rule    textfile.Pos  `json:"rule,omitzero"`
}

func init() {
	var source labelRules
	var explain, asJSON bool
	cmd := &cobra.Command{
		Use:   "prop {--contexts FILE | --policy P} NAME...",
		Short: "Print the label that property_contexts gives each name",
		Long: `Prints NAME, a tab, and its context: that of the exact rule, else of the longest prefix,
else of *, else u:object_r:default_prop:s0. A NAME of - stands for the lines of standard input.`,
		Example: `  seinit label prop --contexts property_contexts --explain wlan.driver.status 'ctl.start$adbd'`,
		Args:    cobra.MinimumNArgs(1),
	}
	flags := cmd.Flags()
	source.define(cmd, layout.PropertyContexts)
	flags.BoolVar(&explain, "explain", false, "add the line that wins, and the type")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		table, err := loadRules(cmd, &source, contexts.Load, contexts.Parse)
		if err != nil {
			return err
		}
		out, report := bufio.NewWriter(cmd.OutOrStdout()), []propLabel{}
		answer := func(name string) {
			m := table.Lookup(name)
			m.Pos = source.locate(m.Pos)
			switch {
			case asJSON:
				report = append(report, propLabel{name, m.Context, m.Type, m.Pos})
			case explain:
				fmt.Fprintf(out, "%s\t%s\t%s: %s\n", name, m.Context, m.Where(), m.Type)
			default:
				fmt.Fprintf(out, "%s\t%s\n", name, m.Context)
			}
		}
		if err := answerEach(args, cmd.InOrStdin(), out, false, answer); err != nil {
			return err
		}
		if asJSON {
			return printJSON(cmd, report)
		}
		return out.Flush()
	}
	labelCmd.AddCommand(cmd)
}
