package cli

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/boot"
	"github.com/seinit/seinit/host/internal/remote"
	"github.com/seinit/seinit/internal/proto/link"
)

func init() {
	var name string
	var forceTerminal, noTerminal, noWait bool
	cmd := &cobra.Command{
		Use:   "shell [CMD [ARG...]]",
		Short: "Run a command or a shell in a running system",
		Long: `Run a command, or an interactive shell, as root in a system that 'seinit boot' started.
It waits until the boot has completed.

CMD alone is shell text. With arguments, each word is passed on as it is. The command
gets a terminal if standard input and output are one. The exit status is the
command's, or 125 if the system went down first.`,
		Example: `  seinit shell
  seinit shell setprop selinux.reload_policy 1
  seinit shell --name web 'dmesg | grep avc:'`,
		RunE: func(cmd *cobra.Command, args []string) error {
			dial, err := remote.Find(name)
			if err != nil {
				return err
			}
			command := remote.Command{
				Request: link.Request{Args: remote.ShellArgs(args...), AfterBoot: !noWait},
				Stdin:   remote.Stdin(), Stdout: os.Stdout, Stderr: os.Stderr,
			}
			if forceTerminal || !noTerminal && remote.OnTerminal() {
				defer command.UseTerminal()()
			}
			status, err := dial.Run(cmd.Context(), command)
			if cmd.Context().Err() != nil {
				return exitError{status: boot.StatusInterrupted}
			} else if errors.Is(err, remote.ErrLost) {
				status = boot.StatusDown
			}
			return exitWith(status, err)
		},
	}
	f := cmd.Flags()
	f.SetInterspersed(false)
	defineName(cmd, &name)
	f.BoolVarP(&forceTerminal, "tty", "t", false, "always give the command a terminal")
	f.BoolVarP(&noTerminal, "no-tty", "T", false, "never give the command a terminal")
	f.BoolVar(&noWait, "no-wait", false, "do not wait for the boot to complete")
	cmd.MarkFlagsMutuallyExclusive("tty", "no-tty")
	rootCmd.AddCommand(cmd)
}

func defineName(cmd *cobra.Command, name *string) {
	cmd.Flags().StringVar(name, "name", "", "the `NAME` of the system, if more than one is running")
}
