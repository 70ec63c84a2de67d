package cli

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/access"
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
	return f.withBooleans(built.Policy)
}

func (f *policyFlags) withBooleans(p *policydb.Policy) (*policydb.Policy, error) {
	if len(f.booleans) == 0 {
		return p, nil
	}
	values := p.Booleans()
	for _, setting := range f.booleans {
		name, value, _ := strings.Cut(setting, "=")
		if _, ok := values[name]; !ok {
			known := slices.Sorted(maps.Keys(values))
			return nil, usagef("--bool %s: %w", setting, access.Lacks("boolean", name, known))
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
		Use:   "query --policy P SOURCE TARGET CLASS PERM...",
		Short: "Ask a policy whether an access is allowed, and why",
		Long: `Compute what the kernel would answer if the process SOURCE asked for the permissions on the
object TARGET of class CLASS. SOURCE and TARGET are contexts, or types, which are taken at the
lowest level. A number after the permission ioctl asks about that command.

Prints "allowed" (exit 0) or "denied" (exit 1), then the rules that allow the access, or
everything that forbids it. A name that the policy lacks is wrong usage (exit 2).`,
		Example: `  seinit policy query --policy out u:r:shell:s0 u:object_r:system_prop:s0 property_service set
  seinit policy query --policy out netd sysfs file open read write
  seinit policy query --policy out shell devpts chr_file ioctl 0x5412`,
		Args: cobra.MinimumNArgs(4),
		RunE: func(cmd *cobra.Command, args []string) error {
			p, err := flags.load(cmd)
			if err != nil {
				return err
			}
			answer, err := access.Query(p, args[0], args[1], args[2], args[3:])
			if err != nil {
				return usageError{err}
			}
			if flags.json {
				err = printJSON(cmd, answer)
			} else {
				_, err = fmt.Fprint(cmd.OutOrStdout(), formatAnswer(answer))
			}
			if err == nil && !answer.Allowed {
				return exitError{status: 1}
			}
			return err
		},
	}
	flags.register(cmd)
	policyCmd.AddCommand(cmd)
}

func formatAnswer(a access.Answer) string {
	lines := []string{allowedOrDenied(a.Verdict)}
	if len(a.Perms) == 1 {
		return strings.Join(append(lines, reasonLines(a.Verdict)...), "\n") + "\n"
	}
	for _, one := range a.Perms {
		lines = append(lines, one.Perm+": "+allowedOrDenied(one.Verdict))
		for _, reason := range reasonLines(one.Verdict) {
			lines = append(lines, "  "+reason)
		}
	}
	return strings.Join(lines, "\n") + "\n"
}

func allowedOrDenied(v policydb.Verdict) string {
	if v.Allowed {
		return "allowed"
	}
	return "denied"
}

func reasonLines(v policydb.Verdict) []string {
	var lines []string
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
	return lines
}
