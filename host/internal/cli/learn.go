package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/learn"
)

var learnCmd = &cobra.Command{
	Use:   "learn DIR --script FILE [SERVICE...]",
	Short: "Write and prove the policy of services",
	Long: `Write the policy of services from what they do, and prove it.

Each service that has no domain gets one. The system boots with only those domains
permissive, and runs the script in the root shell, a restart of the services, and a
shutdown. Their programs, folders, sockets and ports get types, and each gets a .te file.
Then the system boots enforcing and does it all again. Only if that meets no denial is
the tree changed, and the exit status 0.

Without SERVICE, it takes those with no domain, and those that it has learnt before.
It only ever adds to the tree's files. The policy knows only what the script exercised.

A dangerous right is listed apart, with a name such as nginx:sys_admin, and waits for
--grant or --refuse. What a neverallow forbids is never granted.`,
	Example: `  seinit learn box --script exercise.sh
  seinit learn box --script exercise.sh --network --refuse nginx:sys_admin nginx`,
	Args: cobra.MinimumNArgs(1),
}

type learnFlags struct {
	bootFlags
	grant, refuse []string
	json          bool
}

func init() {
	var l learnFlags
	l.system.defineFiles(learnCmd)
	l.defineMachine(learnCmd)
	f := learnCmd.Flags()
	f.StringVar(&l.script, "script", "", "exercise the services with `FILE`, in the root shell (- for standard input)")
	f.StringVar(&l.timeout, "timeout", "10m", "give up if one boot takes longer than `TIME`, such as 90, 90s or 5m")
	f.StringSliceVar(&l.grant, "grant", nil, "grant the dangerous right `NAME` if it is asked for (repeatable)")
	f.StringSliceVar(&l.refuse, "refuse", nil, "leave the right `NAME` denied, and out of the log (repeatable)")
	f.BoolVar(&l.json, "json", false, "print the report as JSON")
	cobra.CheckErr(learnCmd.MarkFlagRequired("script"))
	learnCmd.RunE = l.run
	rootCmd.AddCommand(learnCmd)
}

func (l *learnFlags) run(cmd *cobra.Command, args []string) (err error) {
	l.System, err = l.system.options(cmd, args, image.Debug)
	if err != nil {
		return err
	}
	if err := l.parseValues(); err != nil {
		return err
	}
	l.Script, err = readScript(l.script)
	if err != nil {
		return err
	}
	options := learn.Options{Boot: l.Options, Services: args[1:], Grant: l.grant, Refuse: l.refuse}
	report, failure := learn.Run(cmd.Context(), options)
	if l.json {
		err = printJSON(cmd, report)
	} else {
		_, err = fmt.Fprint(cmd.OutOrStdout(), report)
	}
	return errors.Join(failure, err)
}
