package cli

import (
	"path"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/remote"
)

func init() {
	var name string
	cmd := &cobra.Command{
		Use:   "push SRC DEST",
		Short: "Copy a file or folder into a running system",
		Long: `Copy a file or folder into a system that 'seinit boot' started.

A file goes to DEST, or into it if DEST is a folder. A folder is laid over DEST.
Missing folders are made. Files belong to root, keep their run bit and get the label
that file_contexts gives them. Each replaces the old one in a single step, so a push
that is cut off leaves the old file whole.`,
		Example: `  seinit push out/sepolicy /data/security/current/sepolicy
  seinit shell setprop selinux.reload_policy 1`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if !path.IsAbs(args[1]) {
				return usagef("DEST must start with /")
			}
			dial, err := remote.Find(name)
			if err != nil {
				return err
			}
			return dial.Push(cmd.Context(), args[0], args[1])
		},
	}
	defineName(cmd, &name)
	rootCmd.AddCommand(cmd)
}
