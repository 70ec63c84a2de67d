package cli

import (
	"cmp"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/fit"
	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/textfile"
)

type fitFlags struct {
	input           policy.Input
	variant, output string
}

func init() {
	var f fitFlags
	cmd := &cobra.Command{
		Use:   "fit --policy P",
		Short: "Print the module that seinit links into a foreign policy",
		Long: `Print the rules that init, ueventd and the root shell need, and that the policy lacks.

boot, image and push link them into every policy that was not written for seinit, such as
Android's. With -o, this command writes such a policy, for copying by other means.` + policyForms,
		Example: `  seinit policy fit --policy out
  seinit policy fit --policy firmware --variant user -o sepolicy`,
		Args: cobra.NoArgs,
		RunE: f.run,
	}
	definePolicyInput(cmd, &f.input)
	cmd.Flags().StringVar(&f.variant, "variant", string(image.Debug), "the image's `VARIANT`: debug, or user for no su")
	cmd.Flags().StringVarP(&f.output, "output", "o", "", "write the binary policy, with the module, to `FILE`")
	completeWith(cmd, "variant", string(image.User), string(image.Debug))
	policyCmd.AddCommand(cmd)
}

func (f *fitFlags) run(cmd *cobra.Command, _ []string) error {
	variant := image.Variant(f.variant)
	if variant != image.User && variant != image.Debug {
		return usagef("--variant %s: choose user or debug", variant)
	}
	options, err := questionOptions(cmd, f.input)
	if err != nil {
		return err
	}
	options.Defines = variant.Macros()
	built, err := loadForDefaultSystem(cmd.Context(), options)
	if err != nil {
		return err
	}
	name, binary := cmp.Or(built.Origin(layout.Policy), layout.Policy), built.Files[layout.Policy]
	if fit.IsForeign(binary) {
		labels, err := textfile.Decode(layout.FileContexts, built.Files[layout.FileContexts])
		if err != nil {
			return err
		}
		o := fit.Options{Name: name, Policy: binary, FileContexts: labels, Debug: variant == image.Debug}
		module, err := fit.Link(cmd.Context(), o)
		if err != nil {
			return err
		}
		binary = module.Policy
		fmt.Fprint(cmd.OutOrStdout(), module)
	} else {
		fmt.Fprintln(cmd.ErrOrStderr(), "seinit: this policy gets no module: "+
			"it declares the class initctl, and so was written for seinit, or it has no domain init")
	}
	if f.output == "" {
		return nil
	}
	return image.Save(f.output, func(w io.Writer) error {
		_, err := w.Write(binary)
		return err
	})
}
