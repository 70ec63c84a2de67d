package cli

import (
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/why"
)

type whyFlags struct {
	policyFlags
	te   bool
	name string
}

func init() {
	var flags whyFlags
	cmd := &cobra.Command{
		Use:   "why [--policy P] [LOG]",
		Short: "Explain the denials in a log",
		Long: `Read the "avc: denied" records of dmesg, logcat or an audit log, from LOG or standard input.

Denials are grouped by their types, class and cause. Each group gets a fix in the policy's own
macros, or a label where a rule would open too much. The policy is built with the fixes before
they are shown. Where a neverallow forbids the access, or the right is dangerous or only a
symptom, the group says so, and what is done instead.

Without --policy, it takes the policy in force in the system that 'seinit boot' is running.
That has no source, so the fixes are plain rules, and are not built.`,
		Example: `  adb shell dmesg | seinit why
  seinit shell dmesg | seinit why --policy out
  seinit why --policy web --te boot.log >>web/sepolicy/httpd.te`,
		Args: cobra.MaximumNArgs(1),
		RunE: flags.run,
	}
	flags.register(cmd)
	defineName(cmd, &flags.name)
	cmd.Flags().BoolVar(&flags.te, "te", false, "print only what can be appended to a .te file")
	rootCmd.AddCommand(cmd)
}

func (f *whyFlags) run(cmd *cobra.Command, args []string) error {
	if f.te {
		if err := refuseWith(cmd, "--te", "json"); err != nil {
			return err
		}
	}
	newReport := f.reportOnRunningSystem
	if f.input.Given() {
		if err := refuseWith(cmd, "a policy of your own", "name"); err != nil {
			return err
		}
		newReport = f.newReport
	} else if len(f.input.Macros) > 0 {
		return usagef("-D needs the source that --policy names")
	}
	report, err := newReport(cmd)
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
	problems, err := report.Read(name, log)
	if err != nil {
		return err
	}
	findings, err := report.Findings(cmd.Context())
	if err != nil {
		return err
	}
	if err := f.print(cmd, findings); err != nil {
		return err
	}
	for _, note := range report.Notes {
		fmt.Fprintln(cmd.ErrOrStderr(), "seinit:", note)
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
}

func (f *whyFlags) newReport(cmd *cobra.Command) (*why.Report, error) {
	built, err := loadForQuestions(cmd, f.input, true)
	if err != nil {
		// A mistake in a context file costs only the advice on labels.
		built, err = loadForQuestions(cmd, f.input, false)
	}
	if err != nil {
		return nil, err
	}
	built.Policy, err = f.withBooleans(built.Policy)
	return why.NewReport(built), err
}

func (f *whyFlags) print(cmd *cobra.Command, findings []why.Finding) error {
	out := cmd.OutOrStdout()
	switch {
	case f.json:
		return printJSON(cmd, findings)
	case f.te:
		if cmd.Flags().Changed("vendor") {
			findings = why.ForVendor(findings)
		}
		_, err := fmt.Fprint(out, why.TE(findings))
		return err
	}
	for i, finding := range findings {
		if i > 0 {
			fmt.Fprintln(out)
		}
		fmt.Fprint(out, finding)
	}
	return nil
}
