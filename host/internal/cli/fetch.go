package cli

import (
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/host/internal/uefi"
)

func init() {
	var archName string
	var refresh, asJSON bool
	cmd := &cobra.Command{
		Use:   "fetch",
		Short: "Download Debian's kernel, busybox and mksh into the cache",
		Long: `Download Debian's kernel, busybox and mksh for a target, unless the cache has them,
and print where they are as NAME<TAB>PATH. 'seinit boot' and 'seinit image' do the
same when they need to. The boot loader of a disk is downloaded too.

The cache is $XDG_CACHE_HOME/seinit, or ~/.cache/seinit. Apt runs with a private state,
so the machine's own set-up stays as it is. On Debian it uses the machine's sources.
SEINIT_DEBIAN_SUITE names another release, such as testing, which is cached apart.
SEINIT_DEBIAN_MIRROR names another mirror.`,
		Example: "  seinit fetch --arch arm64 --refresh",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			a, err := arch.Lookup(archName)
			if err != nil {
				return usageError{err}
			}
			cache := debian.Cache{Arch: a, Progress: cmd.ErrOrStderr()}
			if err := cache.Fetch(cmd.Context(), refresh, debian.Kernel, debian.Busybox, debian.Shell); err != nil {
				return err
			}
			if uefi.Check(a) == nil {
				if err := cache.Fetch(cmd.Context(), refresh, debian.Loader); err != nil {
					fmt.Fprintln(cache.Progress, "seinit: warning: no disk can be built:", err)
				}
			}
			paths, text := map[string]string{}, ""
			for _, row := range []struct {
				name string
				part debian.Part
				file string
			}{
				{"kernel", debian.Kernel, debian.KernelImage},
				{"modules", debian.Kernel, debian.KernelModules},
				{"busybox", debian.Busybox, string(debian.Busybox)},
				{"shell", debian.Shell, string(debian.Shell)},
			} {
				files, err := cache.Get(cmd.Context(), row.part)
				if err == nil && row.file != debian.KernelModules {
					_, err = files.ReadFile(row.file)
				}
				if err != nil {
					return err
				}
				paths[row.name] = filepath.Join(files.Dir, row.file)
				text += row.name + "\t" + paths[row.name] + "\n"
			}
			if asJSON {
				return printJSON(cmd, paths)
			}
			_, err = fmt.Fprint(cmd.OutOrStdout(), text)
			return err
		},
	}
	defineArch(cmd, &archName)
	cmd.Flags().BoolVar(&refresh, "refresh", false, "download the newest versions, replacing what is cached")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the paths as JSON")
	rootCmd.AddCommand(cmd)
}
