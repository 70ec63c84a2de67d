package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/tree"
)

func init() {
	var overlay bool
	cmd := &cobra.Command{
		Use:   "new [--overlay] DIR",
		Short: "Start a system: an overlay of the default one, or a copy of it",
		Long: `Start a system in DIR, which must be new or empty.

With --overlay the tree holds only your files, and is laid over the default system of
whichever seinit builds it. Its .te and context files join the default ones, and any other
file replaces the default one. Without the flag, the tree is a whole copy to edit.

Its files go into an image as they are, apart from these:
  sepolicy/      the source of the policy and the context files
  keys/          the keys that sign apps, made on first use
  debug/         files laid over the others in the debug variant only
  packages.list  Debian packages, which 'seinit add' pins in packages.lock
  accounts       users and groups
  fs_config      owners, modes and file capabilities`,
		Example: "  seinit new --overlay mysystem && seinit boot mysystem",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			write := tree.WriteDefault
			if overlay {
				write = tree.WriteOverlay
			}
			if err := write(args[0]); err != nil {
				return err
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "seinit: wrote a system to %s; 'seinit boot' takes that folder\n", args[0])
			return nil
		},
	}
	cmd.Flags().BoolVar(&overlay, "overlay", false, "hold only your own files, laid over the default system")
	rootCmd.AddCommand(cmd)
}
