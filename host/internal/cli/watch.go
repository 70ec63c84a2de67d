package cli

import (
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
	on := bootCmd.Flags().Bool("watch", false, "apply each saved file of DIR to the running system, and explain denials as they come")
	bootHooks = append(bootHooks, func(cmd *cobra.Command, o *boot.Options) error {
		if !*on {
			return nil
		}
		if o.System.Tree == "" {
			return usagef("--watch needs a DIR to watch; 'seinit new DIR' writes one")
		}
		if err := refuseWith(cmd, "--watch", "policy"); err != nil {
			return err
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
		if err == nil {
			o.Alongside = w.Run
		}
		return err
	})
}
