package cli

import (
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/why"
)

func init() {
	var flags policyFlags
	cmd := &cobra.Command{
		Use:   "why --policy P [LOG]",
		Short: "Explain the denials in a log",
		Long: `Read the "avc: denied" lines of dmesg, logcat or an audit log, from LOG or standard input.

Denials are grouped by their types, class and cause. Each group says whether a rule is missing,
a boolean is off or a constraint forbids the access, and proposes the narrowest rule, or a
label where that is the likelier fix.`,
		Example: "  seinit shell dmesg | seinit why --policy out/sepolicy",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			p, err := flags.load(cmd)
			if err != nil {
				return err
			}
			name, log := "stdin", cmd.InOrStdin()
			if len(args) == 1 && args[0] != "-" {
				file, err := os.Open(args[0])
				if err != nil {
					return err
				}
				defer file.Close()
				name, log = args[0], file
			}
			// A read from a terminal or pipe cannot be cancelled, so the first Ctrl-C must end the program.
			signal.Reset(os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
			report := why.NewReport(p)
			problems, err := report.Read(name, log)
			if err != nil {
				return err
			}
			findings := report.Findings()
			if flags.json {
				if err := printJSON(cmd, findings); err != nil {
					return err
				}
			} else {
				for i, finding := range findings {
					if i > 0 {
						fmt.Fprintln(cmd.OutOrStdout())
					}
					fmt.Fprint(cmd.OutOrStdout(), finding)
				}
			}
			switch {
			case problems.Err() != nil || len(problems) > 0 && len(findings) == 0:
				return problems
			case len(problems) > 0:
				fmt.Fprintln(cmd.ErrOrStderr(), problems)
			case len(findings) == 0:
				fmt.Fprintf(cmd.ErrOrStderr(), "seinit: there is no denial in %s\n", name)
			}
			return nil
		},
	}
	flags.register(cmd)
	rootCmd.AddCommand(cmd)
}
