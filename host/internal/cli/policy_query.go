package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/selinux/policydb"
)

// policyFlags are the flags of the commands that ask a policy.
type policyFlags struct {
	input    policy.Input
	booleans []string
	json     bool
}

func (f *policyFlags) register(cmd *cobra.Command) {
	cmd.Long += policyForms
	definePolicyInput(cmd, &f.input)
	cmd.Flags().StringArrayVar(&f.booleans, "bool", nil,
		"take a boolean to be `name=on|off` instead of its default; repeatable")
	cmd.Flags().BoolVar(&f.json, "json", false, "print JSON")
}

func (f *policyFlags) load(cmd *cobra.Command) (*policydb.Policy, error) {
	built, err := loadForQuestions(cmd, f.input, false)
	if err != nil {
		return nil, err
	}
	p := built.Policy
	if len(f.booleans) == 0 {
		return p, nil
	}
	values := p.Booleans()
	for _, setting := range f.booleans {
		name, value, _ := strings.Cut(setting, "=")
		if _, ok := values[name]; !ok {
			return nil, usagef("--bool %s: the policy has no boolean %s", setting, name)
		}
		switch value {
		case "on", "true", "1":
			values[name] = true
		case "off", "false", "0":
			values[name] = false
		default:
			return nil, usagef("--bool %s: the value must be on or off", setting)
		}
	}
	return p.WithBooleans(values), nil
}

func init() {
	var flags policyFlags
	cmd := &cobra.Command{
		Use:   "query --policy P SCON TCON CLASS PERM",
		Short: "Ask a policy whether an access is allowed, and why",
		Long: `Compute what the kernel would answer if a process with the context SCON asked for the
permission PERM on an object of class CLASS with the context TCON.

Prints "allowed" (exit 0) or "denied" (exit 1), then the rules that allow the access, or
everything that forbids it.`,
		Example: "  seinit policy query --policy out u:r:shell:s0 u:object_r:system_prop:s0 property_service set",
		Args:    cobra.ExactArgs(4),
		RunE: func(cmd *cobra.Command, args []string) error {
			p, err := flags.load(cmd)
			if err != nil {
				return err
			}
			v, err := p.Check(args[0], args[1], args[2], args[3])
			if err != nil {
				return err
			}
			if flags.json {
				err = printJSON(cmd, v)
			} else {
				_, err = fmt.Fprint(cmd.OutOrStdout(), formatVerdict(v))
			}
			if err == nil && !v.Allowed {
				return exitError{status: 1}
			}
			return err
		},
	}
	flags.register(cmd)
	policyCmd.AddCommand(cmd)
}

func formatVerdict(v policydb.Verdict) string {
	lines := []string{"denied"}
	if v.Allowed {
		lines[0] = "allowed"
	}
	for _, reason := range v.Reasons {
		lines = append(lines, reason.Text)
	}
	if !v.Allowed && v.Permissive {
		lines = append(lines, "the domain is permissive, so the access goes ahead all the same")
	}
	switch {
	case v.Allowed && v.Audited:
		lines = append(lines, "an auditallow rule has it logged")
	case !v.Allowed && !v.Audited:
		lines = append(lines, "a dontaudit rule keeps it out of the log")
	}
	return strings.Join(lines, "\n") + "\n"
}
