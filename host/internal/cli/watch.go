package cli

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/boot"
	"github.com/seinit/seinit/host/internal/check"
	"github.com/seinit/seinit/host/internal/remote"
	"github.com/seinit/seinit/host/internal/watch"
)

func init() {
	on := bootCmd.Flags().Bool("watch", false,
		"apply each saved file of DIR or of the policy's folders to the running system, and explain denials")
	bootHooks = append(bootHooks, func(cmd *cobra.Command, o *boot.Options) error {
		if !*on {
			return nil
		}
		if o.Image != "" {
			return usagef("--watch cannot be used with --image, which is built already")
		}
		lineEnd := "\n"
		if remote.OnTerminal() {
			lineEnd = "\r\n" // the terminal is raw
		}
		w, err := watch.New(cmd.Context(), watch.Options{
			System: o.System,
			Check:  check.Options{Container: o.Container, Cmdline: o.Append},
			Say: func(text string) {
				fmt.Fprint(os.Stderr, "seinit: ", strings.ReplaceAll(strings.TrimSpace(text), "\n", lineEnd), lineEnd)
			},
		})
		if errors.Is(err, watch.ErrNothingToWatch) {
			return usagef("--watch needs a DIR to watch, or a --policy that is built or source; " +
				"'seinit new DIR' writes one")
		}
		if err == nil {
			o.Built, o.Alongside = w.Booting, w.Run
			if !o.Container {
				o.Denial = w.Explain
			}
		}
		return err
	})
}
