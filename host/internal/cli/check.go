package cli

import (
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/check"
	"github.com/seinit/seinit/host/internal/firmware"
	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/textfile"
)

type checkFlags struct {
	systemFlags
	run     check.Options
	variant string
	json    bool
}

func init() {
	var c checkFlags
	cmd := &cobra.Command{
		Use:   "check [DIR | FILE...]",
		Short: "Find the mistakes in a system, a firmware or single files, without booting",
		Long: `Read rc, ueventd.rc, fstab, .prop and context files with init's own parsers, and print each
finding as "file:line: error|warning|note: ...". The exit status is 1 if there is an error.

Given files, it checks what each can show alone; the kind of a file comes from its name.
Given a system, it also builds the policy and holds the files to it and to each other: programs,
domains, users, contexts, property types, and the services and events that commands name.
Given an unpacked Android firmware, it does the same with the files of all its partitions. There only
what would stop the device from booting is an error.

'seinit boot' and 'seinit image' make the same check first.`,
		Example: "  seinit check mysystem --variant user\n  seinit check init.rc file_contexts --policy out/sepolicy",
		RunE:    c.runE,
	}
	c.define(cmd)
	f := cmd.Flags()
	f.StringVar(&c.variant, "variant", string(image.Debug), "check the `user|debug` variant of a system")
	f.StringVar(&c.run.Cmdline, "append", "", "take the kernel to have these `ARGS`, such as androidboot.hardware=x")
	f.BoolVar(&c.run.Container, "container", false, "check for a container, where no service needs a domain")
	f.BoolVar(&c.json, "json", false, "print JSON")
	for _, flag := range []string{"no-check", "module", "extra-module"} {
		cobra.CheckErr(f.MarkHidden(flag))
	}
	completeWith(cmd, "variant", string(image.User), string(image.Debug))
	rootCmd.AddCommand(cmd)
}

func (c *checkFlags) runE(cmd *cobra.Command, args []string) error {
	problems, err := c.findings(cmd, args)
	if err != nil {
		return err
	}
	if c.json {
		err = printJSON(cmd, append(textfile.Problems{}, problems...))
	} else if len(problems) > 0 {
		_, err = fmt.Fprintln(cmd.OutOrStdout(), problems)
	}
	if err == nil && problems.Err() != nil {
		return exitError{status: 1}
	}
	return err
}

func (c *checkFlags) findings(cmd *cobra.Command, args []string) (textfile.Problems, error) {
	variant := image.Variant(c.variant)
	if variant != image.User && variant != image.Debug {
		return nil, usagef("--variant %s: it must be user or debug", variant)
	}
	if err := refuseWith(cmd, "check", "no-check", "module", "extra-module"); err != nil {
		return nil, err
	}
	if len(args) > 1 && slices.ContainsFunc(args, isFolder) {
		return nil, usagef("give one system's folder, or only files")
	}
	if len(args) > 0 && !isFolder(args[0]) {
		if c.Policy.Given() {
			built, err := loadForQuestions(cmd, c.Policy, false)
			if err != nil {
				return nil, err
			}
			c.run.Policy = built.Policy
		}
		return check.Files(args, c.run.Policy),
			refuseWith(cmd, "single files", "variant", "append", "container", "add", "arch")
	}
	if len(args) > 0 {
		if fw, ok := firmware.Open(args[0]); ok {
			if err := refuseWith(cmd, "a firmware", "container", "add", "arch", "busybox", "shell"); err != nil {
				return nil, err
			}
			return check.Firmware(cmd.Context(), fw, c.Policy, variant, c.run)
		}
	}
	if err := c.takeLoneBinary(cmd); err != nil {
		return nil, err
	}
	c.run.Strict = true
	build, err := c.options(cmd, args, variant)
	if err != nil {
		return nil, err
	}
	return check.System(cmd.Context(), build, c.run)
}

// takeLoneBinary holds the system's own context files to a binary policy that comes without any.
func (c *checkFlags) takeLoneBinary(cmd *cobra.Command) error {
	if len(c.Policy.Paths) != 1 || isFolder(c.Policy.Paths[0]) {
		return nil
	}
	built, err := policy.Load(cmd.Context(), policy.Options{Input: c.Policy})
	if err == nil && (built.Files[layout.FileContexts] == nil || built.Files[layout.PropertyContexts] == nil) {
		c.run.Policy, c.Policy = built.Policy, policy.Input{}
	}
	return err
}

func isFolder(name string) bool {
	info, err := os.Stat(name)
	return err == nil && info.IsDir()
}
