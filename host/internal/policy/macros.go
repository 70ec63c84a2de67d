package policy

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit/internal/config/layout"
)

// macrosName is the output that holds a policy's macros, so that advice on a built folder can use them.
const macrosName = "policy.macros"

var macroFiles = []string{
	"global_macros", "neverallow_macros", "te_macros", "ioctl_defines", "ioctl_macros", "nlmsg_defines", "nlmsg_macros",
}

// keepMacros notes the m4 source that every .te file can rely on: the build's defines, and the files of macros.
func (b *builder) keepMacros(conf *expansion) {
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(b.plan.defines)) {
		fmt.Fprintf(&text, "define(`%s', `%s')\n", name, b.plan.defines[name])
	}
	for _, f := range slices.Concat(b.sources.flagMacros, b.sources.named(macroFiles...)) {
		text.WriteString(conf.files[f.staged].Text)
	}
	b.built.macros = text.String()
	if !b.ImageOnly {
		b.built.Files[macrosName] = []byte(b.built.macros)
	}
}

// Macros returns the m4 source of the policy's macros. It is empty unless the policy is source or a built folder.
func (b *Built) Macros() (string, error) {
	if b.macros != "" || b.Form == Image || b.origins[layout.Policy] == "" {
		return b.macros, nil
	}
	file, err := ReadSource(filepath.Join(filepath.Dir(b.origins[layout.Policy]), macrosName))
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return file.Text, err
}

// ExpandMacros returns what m4 makes of text, after the result of Built.Macros.
func ExpandMacros(ctx context.Context, macros, text string) (string, error) {
	b := &builder{}
	defer func() { _ = os.RemoveAll(b.work) }() // scratch files
	if err := b.write(macrosName, "divert(-1)\n"+macros+"divert(0)dnl\n"+text); err != nil {
		return "", err
	}
	args := []string{"--nesting-limit=4096"}
	for _, name := range slices.Concat(unsafeBuiltins, []string{"include", "sinclude"}) {
		args = append(args, "--undefine="+name)
	}
	expanded, _, err := m4.run(ctx, b.work, append(args, macrosName)...)
	return expanded, err
}
