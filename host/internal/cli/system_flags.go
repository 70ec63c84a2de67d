package cli

import (
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/image"
)

// systemFlags are those that say what goes into an image.
type systemFlags struct {
	image.Options
	arch string
	add  []string
}

func (s *systemFlags) define(cmd *cobra.Command) {
	s.defineFiles(cmd)
	definePolicyInput(cmd, &s.Policy)
	cmd.Long += policyForms
}

// defineFiles adds all the flags but those that put another policy in place of the tree's.
func (s *systemFlags) defineFiles(cmd *cobra.Command) {
	f := cmd.Flags()
	defineArch(cmd, &s.arch)
	f.StringArrayVar(&s.add, "add", nil, "put a file or folder into the image, as `SRC:DEST` (repeatable)")
	f.StringArrayVar(&s.Load, "module", nil, "load the kernel module `NAME` in the first stage (repeatable)")
	f.StringArrayVar(&s.Extra, "extra-module", nil,
		"put the kernel module `NAME` into the image without loading it (repeatable)")
	f.StringVar(&s.Busybox, "busybox", "", "use the static busybox in `FILE` instead of Debian's")
	f.StringVar(&s.Shell, "shell", "", "use the static shell in `FILE` instead of Debian's mksh")
	f.BoolVar(&s.NoCheck, "no-check", false, "build even if the system has errors")
}

func defineArch(cmd *cobra.Command, name *string) {
	cmd.Flags().StringVar(name, "arch", runtime.GOARCH, "the target `ARCH`: "+strings.Join(arch.Names(), ", "))
	completeWith(cmd, "arch", arch.Names()...)
}

// completeWith gives the shell the values of a flag to complete.
func completeWith(cmd *cobra.Command, flag string, values ...string) {
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag,
		cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)))
}

func (s *systemFlags) options(cmd *cobra.Command, args []string, variant image.Variant) (o image.Options, err error) {
	o = s.Options
	o.Variant, o.Progress = variant, cmd.ErrOrStderr()
	if len(args) > 0 {
		o.Tree = args[0]
		if o.Tree == "" {
			return o, usagef("DIR is empty; leave it out for the default system")
		}
	}
	o.Arch, err = arch.Lookup(s.arch)
	if err != nil {
		return o, usageError{err}
	}
	for _, pair := range s.add {
		// A source may hold colons of its own.
		at := strings.LastIndex(pair, ":/")
		if at <= 0 {
			return o, usagef("--add %s: expected SRC:DEST, where DEST starts with /", pair)
		}
		o.Add = append(o.Add, image.Addition{Source: pair[:at], Dest: pair[at+1:]})
	}
	return o, nil
}

// refuseWith returns a usage error if any of the flags was given.
func refuseWith(cmd *cobra.Command, other string, flags ...string) error {
	for _, flag := range flags {
		if cmd.Flags().Changed(flag) {
			return usagef("--%s cannot be used with %s", flag, other)
		}
	}
	return nil
}
