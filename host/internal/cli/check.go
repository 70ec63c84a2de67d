package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/check"
	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/policydb"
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
		Short: "Find the mistakes in a system or in single files, without booting",
		Long: `Read rc, ueventd.rc, fstab, .prop and context files with init's own parsers, and print each
finding as "file:line: error|warning|note: ...". The exit status is 1 if there is an error.

Given files, it checks what each can show alone; the kind of a file comes from its name.
Given a system, it also builds the policy and holds the files to it and to each other: programs,
domains, users, contexts, property types, and the services and events that commands name.

'seinit boot' and 'seinit image' make the same check first.`,
		Example: "  seinit check mysystem --variant user\n  seinit check init.rc file_contexts --policy out/sepolicy",
		RunE:    c.runE,
	}
	c.define(cmd)
	f := cmd.Flags()
	f.Lookup("policy").Usage = "check against the binary policy in `FILE`, or the folder that 'seinit policy build' wrote"
	f.StringVar(&c.variant, "variant", string(image.Debug), "check the `user|debug` variant of a system")
	f.StringVar(&c.run.Cmdline, "append", "", "take the kernel to have these `ARGS`, such as androidboot.hardware=x")
	f.BoolVar(&c.run.Container, "container", false, "check for a container, where no service needs a domain")
	f.BoolVar(&c.json, "json", false, "print JSON")
	for _, flag := range []string{"no-check", "module", "extra-module"} {
		cobra.CheckErr(f.MarkHidden(flag))
	}
	offer(cmd, "variant", string(image.User), string(image.Debug))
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
	if err := c.loadPolicy(); err != nil {
		return nil, err
	}
	if len(args) > 0 && !isFolder(args[0]) {
		return check.Files(args, c.run.Policy), refuseWith(cmd, "single files", "variant", "append", "container", "add", "arch")
	}
	build, err := c.options(cmd, args, variant)
	if err != nil {
		return nil, err
	}
	return check.System(cmd.Context(), build, c.run)
}

// loadPolicy leaves c.Policy naming the folder of the context files that go with the policy, if there is one.
func (c *checkFlags) loadPolicy() (err error) {
	if c.Policy == "" {
		return nil
	}
	file := c.Policy
	if isFolder(file) {
		file = filepath.Join(file, layout.Policy)
	} else {
		c.Policy = filepath.Dir(file)
		for _, name := range []string{layout.Policy, layout.FileContexts, layout.PropertyContexts} {
			if _, err := os.Stat(filepath.Join(filepath.Dir(file), name)); err != nil {
				c.Policy = ""
			}
		}
	}
	c.run.Policy, err = policydb.Load(file)
	return err
}

func isFolder(name string) bool {
	info, err := os.Stat(name)
	return err == nil && info.IsDir()
}
