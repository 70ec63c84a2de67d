package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/image"
)

func init() {
	rootCmd.AddCommand(&cobra.Command{
		Use:   "new DIR",
		Short: "Write a copy of the default system to edit",
		Long: `Write a copy of the default system to DIR, which must be new or empty.

Its files go into an image as they are, apart from three folders:
  sepolicy/  the source of the policy and the context files
  keys/      the keys that sign apps, made on first use
  debug/     files laid over the others in the debug variant only`,
		Example: "  seinit new mysystem && seinit boot mysystem",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := image.WriteDefaultTree(args[0]); err != nil {
				return err
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "seinit: wrote a system to %s; 'seinit boot' takes that folder\n", args[0])
			return nil
		},
	})
}
