// Command manual writes the man pages and shell completions of seinit into a share folder.
// It is a program of its own so that seinit does not carry a Markdown renderer.
package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/seinit/seinit/host/internal/cli"
)

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: manual DIR")
		os.Exit(2)
	}
	if err := write(os.Args[1]); err != nil {
		fmt.Fprintln(os.Stderr, "manual:", err)
		os.Exit(1)
	}
}

func write(share string) error {
	var errs []error
	folder := func(name string) string {
		dir := filepath.Join(share, name)
		errs = append(errs, os.MkdirAll(dir, 0o755))
		return dir + "/"
	}
	root := cli.Root()
	man, bash := folder("man/man1"), folder("bash-completion/completions")
	zsh, fish := folder("zsh/vendor-completions"), folder("fish/vendor_completions.d")
	errs = append(errs, root.GenBashCompletionFileV2(bash+"seinit", true),
		root.GenZshCompletionFile(zsh+"_seinit"), root.GenFishCompletionFile(fish+"seinit.fish", true))

	keepLayout(root)
	header := &doc.GenManHeader{Section: "1", Source: "seinit", Manual: "seinit manual"}
	return errors.Join(append(errs, doc.GenManTree(root, header, man))...)
}

// keepLayout stops the help texts, which are plain text, from being read as Markdown.
func keepLayout(cmd *cobra.Command) {
	if strings.ContainsAny(cmd.Long, "<*_") || strings.Contains(cmd.Long, "\n  ") {
		cmd.Long = "```\n" + cmd.Long + "\n```"
	}
	for _, child := range cmd.Commands() {
		keepLayout(child)
	}
}
