package cli

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/textfile"
)

func init() {
	var (
		o          policy.Options
		sens, cats int
	)
	cmd := &cobra.Command{
		Use:   "build [SRCDIR...] -o OUTDIR",
		Short: "Compile policy source and check its context files",
		Long: `Compile policy source in Android's layout with m4 and checkpolicy, link the CIL files in
modules/ with secilc, and check the context files against the result.

Several folders are laid over each other: files of the same name are joined in the order given.
A checkout of Android's system/sepolicy stands for its public, private and vendor folders.
In place of source, one unpacked firmware, image or binary policy may be named.

OUTDIR gets sepolicy, sepolicy.dontaudit (the same policy with no dontaudit rule), policy.conf and
the context files. A build that fails names the file and line, and leaves OUTDIR as it was.`,
		Example: `  seinit policy build mysystem/sepolicy -o out
  seinit policy build system/sepolicy --vendor mydevice -o out -D target_build_variant=user
  seinit policy build --board device/google/sunfish/sunfish/BoardConfig.mk --top . -o out`,
		RunE: func(cmd *cobra.Command, args []string) error {
			o.Paths = args
			switch {
			case !o.NamesPlatform():
				return usagef("name the folders of the policy, or a --board")
			case o.Out == "":
				return usagef("-o needs a folder")
			case o.Version < 26 || o.Version > 35:
				return usagef("--policy-version must be from 26 to 35")
			case !slices.Contains([]string{"", "allow", "deny", "reject"}, o.Unknown):
				return usagef("--handle-unknown must be allow, deny or reject")
			case sens < 1 || sens > 256 || cats < 1 || cats > 4096:
				return usagef("--mls-sens must be from 1 to 256, and --mls-cats from 1 to 4096")
			}
			o.Defines = map[string]string{"mls_num_sens": strconv.Itoa(sens), "mls_num_cats": strconv.Itoa(cats)}
			o.Warn = func(p textfile.Problem) { fmt.Fprintln(cmd.ErrOrStderr(), p) }
			built, err := policy.Load(cmd.Context(), o)
			if err != nil {
				return err
			}
			if binary := built.Origin(layout.Policy); binary != "" {
				err := refuseWith(cmd, binary+", which is compiled already",
					"policy-version", "handle-unknown", "mls-sens", "mls-cats", "replace")
				if err != nil {
					return err
				}
			}
			return built.Write(o.Out)
		},
	}
	flags := cmd.Flags()
	flags.StringVarP(&o.Out, "output", "o", "", "the `folder` to write")
	defineSourceFlags(cmd, &o.Input)
	flags.StringArrayVar(&o.Replace, "replace", nil, "use only the last folder's copy of this `file`; repeatable")
	flags.StringVar(&o.Keys, "keys", "",
		"the `folder` of the certificates in keys.conf (default: the system's keys/)")
	flags.IntVar(&sens, "mls-sens", 1, "the number of MLS sensitivities")
	flags.IntVar(&cats, "mls-cats", 1024, "the number of MLS categories")
	flags.IntVar(&o.Version, "policy-version", policy.DefaultVersion, "the binary format, from 26 to 35")
	flags.StringVar(&o.Unknown, "handle-unknown", "",
		"`allow|deny|reject` permissions that the policy does not declare "+
			"(default: deny, but allow for a policy without file { map })")
	cobra.CheckErr(cmd.MarkFlagRequired("output"))
	policyCmd.AddCommand(cmd)
}
