package cli

import (
	"bufio"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/seinit/seinit/host/internal/access"
	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/selinux/policydb"
)

// searchFlags have the names that sesearch gives them.
type searchFlags struct {
	input    policy.Input
	filter   access.Filter
	allowAll bool
	kinds    map[policydb.RuleKind]*bool
	json     bool
}

func init() {
	var flags searchFlags
	cmd := &cobra.Command{
		Use:   "search --policy P [-s TYPE] [-t TYPE] [-c CLASS] [-p PERM,...] [-T]",
		Short: "List the rules of a policy that match",
		Long: `List the rules that match, each with the source lines that it was compiled from, where those
are known. The flags are those of sesearch. With no kind of rule named, it lists the allow and
allowxperm rules. A type also finds the rules that name its attributes, and an attribute those
that name its types.` + policyForms,
		Example: `  seinit policy search --policy out -t system_data_file -c file -p write    # who may write this?
  seinit policy search --policy sepolicy -s netd -t sysfs_net -p write      # which line allows it?
  seinit policy search --policy out -T -D netd                              # which transitions lead here?`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return flags.search(cmd) },
	}
	flags.register(cmd)
	policyCmd.AddCommand(cmd)
}

func (s *searchFlags) register(cmd *cobra.Command) {
	definePolicyInput(cmd, &s.input)
	f := cmd.Flags()
	f.StringVarP(&s.filter.Source, "source", "s", "", "rules for this source `TYPE` or attribute")
	f.StringVarP(&s.filter.Target, "target", "t", "", "rules for this target `TYPE` or attribute")
	f.StringSliceVarP(&s.filter.Classes, "class", "c", nil, "rules for any of these `CLASSES`")
	f.StringSliceVarP(&s.filter.Perms, "perms", "p", nil, "rules with any of these `PERMS`")
	f.StringSliceVarP(&s.filter.Numbers, "xperms", "x", nil, "rules with any of these ioctl `NUMBERS`")
	f.StringVar(&s.filter.Result, "default", "", "transitions that give this `TYPE`; -D TYPE is the same")
	f.BoolVar(&s.filter.DirectSource, "ds", false, "only rules that name the source itself")
	f.BoolVar(&s.filter.DirectTarget, "dt", false, "only rules that name the target itself")
	f.BoolVar(&s.json, "json", false, "print JSON")
	f.BoolVarP(&s.allowAll, "access", "A", false, "list allow and allowxperm rules")
	s.kinds = map[policydb.RuleKind]*bool{
		policydb.TypeTransition: f.BoolP("type_trans", "T", false, "list type_transition rules"),
	}
	for _, kind := range []policydb.RuleKind{
		policydb.Allow, policydb.AuditAllow, policydb.DontAudit, policydb.TypeChange, policydb.TypeMember,
		policydb.AllowXperm, policydb.AuditAllowXperm, policydb.DontAuditXperm,
	} {
		s.kinds[kind] = f.Bool(string(kind), false, "list "+string(kind)+" rules")
	}
	define := f.Lookup("define")
	define.Value = macroOrResult{define.Value, &s.filter.Result}
}

// macroOrResult is -D, which is a macro to every other command and the result of a transition to sesearch.
type macroOrResult struct {
	pflag.Value
	result *string
}

func (v macroOrResult) Set(text string) error {
	if strings.Contains(text, "=") {
		return v.Value.Set(text)
	}
	*v.result = text
	return nil
}

// chosen returns the filter that the flags describe.
func (s *searchFlags) chosen() (access.Filter, error) {
	f := s.filter
	for kind, wanted := range s.kinds {
		if *wanted {
			f.Kinds = append(f.Kinds, kind)
		}
	}
	if s.allowAll || len(f.Kinds) == 0 {
		f.Kinds = append(f.Kinds, policydb.Allow, policydb.AllowXperm)
	}
	hasPerms := func(kind policydb.RuleKind) bool { return !access.GivesType(kind) }
	switch {
	case f.Result != "" && !slices.ContainsFunc(f.Kinds, access.GivesType):
		return f, usagef("a search for the resulting type %s needs -T", f.Result)
	case len(f.Perms)+len(f.Numbers) > 0 && !slices.ContainsFunc(f.Kinds, hasPerms):
		return f, usagef("transitions have no permissions; add -A to list allow rules as well")
	}
	return f, nil
}

func (s *searchFlags) search(cmd *cobra.Command) error {
	filter, err := s.chosen()
	if err != nil {
		return err
	}
	o, err := questionOptions(cmd, s.input)
	if err != nil {
		return err
	}
	o.NoContexts, o.ForRules = true, true
	built, err := loadInput(cmd.Context(), o)
	if err != nil {
		return err
	}
	rules, err := access.Search(built.Policy, filter)
	if err != nil {
		return usageError{err}
	}
	if len(rules) > 0 {
		source, err := built.Rules()
		if err != nil {
			return err
		}
		access.Locate(rules, source)
	}
	if s.json {
		return printJSON(cmd, rules)
	}
	if len(rules) == 0 {
		fmt.Fprintln(cmd.ErrOrStderr(), "seinit: no rule matches")
	}
	out := bufio.NewWriter(cmd.OutOrStdout())
	for _, r := range rules {
		if len(r.Lines) == 0 {
			fmt.Fprintln(out, r)
		} else {
			fmt.Fprintf(out, "%s  # %s\n", r, strings.Join(r.Lines, " "))
		}
	}
	return out.Flush()
}
