package cli

import (
	"errors"
	"io/fs"
	"path"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/fit"
	"github.com/seinit/seinit/host/internal/remote"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/textfile"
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
that is cut off leaves the old file whole.

A binary policy that was not written for seinit, such as Android's, gets seinit's module
on the way, as it does in a boot; see 'seinit policy fit'.`,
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
			return dial.PushFiltered(cmd.Context(), args[0], args[1], func(path string) ([]byte, error) {
				return fitForPush(cmd, dial, path)
			})
		},
	}
	defineName(cmd, &name)
	rootCmd.AddCommand(cmd)
}

// fitForPush links the module into a file that is a foreign policy. For any other file it returns nil.
func fitForPush(cmd *cobra.Command, dial remote.Dial, path string) ([]byte, error) {
	policy, foreign := fit.ReadForeign(path)
	if !foreign {
		return nil, nil
	}
	labels, err := textfile.Read(filepath.Join(filepath.Dir(path), layout.FileContexts))
	if errors.Is(err, fs.ErrNotExist) {
		labels.Name = layout.InForce + "/" + layout.FileContexts
		labels.Text, err = dial.Output(cmd.Context(), "cat", labels.Name)
	}
	if err != nil {
		return nil, err
	}
	// Only the debug variant has a link to push through.
	module, err := fit.Link(cmd.Context(), fit.Options{Name: path, Policy: policy, FileContexts: labels, Debug: true})
	if err != nil {
		return nil, err
	}
	module.Announce(cmd.ErrOrStderr(), path)
	return module.Policy, nil
}
