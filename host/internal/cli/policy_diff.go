package cli

import (
	"bufio"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/access"
	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/selinux/policydb"
)

func init() {
	var (
		input  policy.Input
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "diff OLD NEW",
		Short: "Show the access that a change of policy grants and takes away",
		Long: `Show the access that NEW grants and OLD does not (+), and the reverse (-), by domain.
Attributes are expanded, so rules that were only reworded make no difference.
The exit status is 1 if there is a difference.

OLD and NEW are each a built folder, a binary policy, an unpacked firmware, an image that seinit
wrote, or a folder of source.`,
		Example: "  seinit policy diff out mysystem/sepolicy",
		Args:    cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			var policies [2]*policydb.Policy
			for i, path := range args {
				input.Paths = []string{path}
				built, err := loadForQuestions(cmd, input, false)
				if err != nil {
					return err
				}
				policies[i] = built.Policy
			}
			d := access.Diff(policies[0], policies[1])
			var err error
			switch {
			case asJSON:
				err = printJSON(cmd, d)
			case d.Empty():
				fmt.Fprintln(cmd.ErrOrStderr(), "seinit: the two policies grant the same")
			default:
				err = printDifference(cmd.OutOrStdout(), d)
			}
			if err == nil && !d.Empty() {
				return exitError{status: 1}
			}
			return err
		},
	}
	cmd.Flags().VarP(macrosFlag{&input}, "define", "D",
		"define an m4 macro of both sources as `name=value` (repeatable)")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	policyCmd.AddCommand(cmd)
}

func printDifference(w io.Writer, d access.Difference) error {
	out := bufio.NewWriter(w)
	for _, change := range d.Domains {
		printChanges(out, change.Domain, change.Gained, change.Lost)
	}
	if len(d.Added)+len(d.Removed) > 0 {
		printChanges(out, "other statements", d.Added, d.Removed)
	}
	return out.Flush()
}

func printChanges[T access.Rule | string](out io.Writer, heading string, added, removed []T) {
	fmt.Fprintf(out, "%s:\n", heading)
	for _, line := range added {
		fmt.Fprintln(out, "  +", line)
	}
	for _, line := range removed {
		fmt.Fprintln(out, "  -", line)
	}
}
