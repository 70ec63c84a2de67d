package cli

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/textfile"
)

// policyForms ends the help of each command that takes --policy.
const policyForms = `

--policy takes a built folder, a binary policy, an unpacked firmware, an image that seinit
wrote, or a folder of source. Repeated, it names folders of source, laid over each other.`

// policyInputFlags are the flags that definePolicyInput adds.
var policyInputFlags = []string{"policy", "vendor", "board", "top", "define"}

// definePolicyInput adds the flags that name a policy in any form.
func definePolicyInput(cmd *cobra.Command, in *policy.Input) {
	cmd.Flags().StringArrayVar(&in.Paths, "policy", nil,
		"the policy `P`: a built folder, binary, firmware or image, or source folders (repeatable)")
	defineSourceFlags(cmd, in)
}

// defineSourceFlags adds the flags that say how source is built.
func defineSourceFlags(cmd *cobra.Command, in *policy.Input) {
	f := cmd.Flags()
	f.StringArrayVar(&in.Vendor, "vendor", nil, "add the policy source in `DIR` with a vendor's role (repeatable)")
	f.StringVar(&in.Board, "board", "", "take the policy's folders from the device's BoardConfig.mk in `FILE`")
	f.StringVar(&in.Top, "top", "", "the checkout `DIR` of --board (default: the one above it with system/sepolicy)")
	f.VarP(macrosFlag{in}, "define", "D", "define an m4 macro of the policy as `name=value` (repeatable)")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if in.Top != "" && in.Board == "" {
			return usagef("--top needs the --board that it belongs to")
		}
		return nil
	}
}

// macrosFlag is the value of -D.
type macrosFlag struct{ in *policy.Input }

var macroName = regexp.MustCompile(`^[A-Za-z_]\w*$`)

func (macrosFlag) String() string { return "" }

func (macrosFlag) Type() string { return "stringArray" }

func (m macrosFlag) Set(define string) error {
	name, value, _ := strings.Cut(define, "=")
	if !macroName.MatchString(name) {
		return errors.New("a macro's name has only letters, digits and _")
	}
	if m.in.Macros == nil {
		m.in.Macros = map[string]string{}
	}
	m.in.Macros[name] = value
	return nil
}

// loadForQuestions reads a policy for a command that only asks it something.
func loadForQuestions(cmd *cobra.Command, in policy.Input, contexts bool) (*policy.Built, error) {
	o, err := questionOptions(cmd, in)
	if err != nil {
		return nil, err
	}
	o.NoContexts = !contexts
	return loadInput(cmd.Context(), o)
}

// loadInput reads the policy that the flags name. As for a boot, a vendor's folder alone is laid over the default
// system's policy.
func loadInput(ctx context.Context, o policy.Options) (*policy.Built, error) {
	if !o.NamesPlatform() {
		return loadForDefaultSystem(ctx, o)
	}
	return policy.Load(ctx, o)
}

// questionOptions print the warnings about the policy itself, since they bear on the answers.
func questionOptions(cmd *cobra.Command, in policy.Input) (policy.Options, error) {
	if !in.Given() {
		return policy.Options{}, usagef(`required flag "policy" not set`)
	}
	warn := func(p textfile.Problem) {
		if p.Severity == textfile.Warning {
			fmt.Fprintln(cmd.ErrOrStderr(), p)
		}
	}
	return policy.Options{Input: in, ForQuestions: true, Warn: warn}, nil
}

// loadForDefaultSystem reads a policy as a boot of the default system would.
func loadForDefaultSystem(ctx context.Context, o policy.Options) (*policy.Built, error) {
	o.Sources = []string{policy.DefaultSource}
	return policy.Load(ctx, o)
}
