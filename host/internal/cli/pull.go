package cli

import (
	"errors"
	"path"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/boot"
	"github.com/seinit/seinit/host/internal/remote"
)

func init() {
	var name string
	cmd := &cobra.Command{
		Use:   "pull SRC DEST",
		Short: "Copy a file or folder out of a running system",
		Long: `Copy a file or folder out of a system that 'seinit boot' started.

SRC goes to DEST, or into it if DEST is a folder or ends in a slash. SRC/. stands for what
the folder holds. Files keep their time and, within your umask, their mode. Links in a
folder stay links. Devices, sockets and pipes are left out, with a warning.

Nothing at DEST changes until everything has arrived, so a pull that fails leaves your
files as they were. A folder is laid over one that exists, and removes nothing from it.`,
		Example: `  seinit pull /sys/fs/selinux/policy policy.bin
  seinit pull /data/local/tmp .`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if !path.IsAbs(args[0]) {
				return usagef("SRC must start with /")
			} else if args[1] == "" {
				return usagef("DEST is empty")
			}
			dial, err := remote.Find(name)
			if err != nil {
				return err
			}
			err = dial.Pull(cmd.Context(), args[0], args[1], func(path string) {
				cmd.PrintErrf("seinit: warning: left out %s, which is not a file, folder or link\n", path)
			})
			if err != nil && cmd.Context().Err() != nil {
				return exitError{boot.StatusInterrupted, errors.New("interrupted")}
			}
			return err
		},
	}
	defineName(cmd, &name)
	rootCmd.AddCommand(cmd)
}
