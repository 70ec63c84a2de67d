// Package fit makes the module that lets seinit's own programs run under a foreign policy, such as Android's.
//
// The module holds only what the policy lacks of a fixed list of needs. Each of its rules has kernel, init,
// ueventd or su as its source or target, or is an associate, so every other verdict stays the policy's own.
package fit

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/sys/bounded"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// Options names a policy, and the system that it is for.
type Options struct {
	Name         string // of the policy, for messages
	Policy       []byte
	FileContexts textfile.File
	// Debug adds su, the permissive domain of the root shell. Without it, a policy that has such a su is refused.
	Debug bool
}

// Module is what one policy lacks.
type Module struct {
	// Policy is the binary policy with the module linked in.
	Policy []byte
	// FileContexts holds the lines to append to the image's file_contexts.
	FileContexts string

	rules         []rule
	allowsUnknown bool // the policy was changed to allow what it does not declare
}

// magic is how a binary policy starts.
const magic = "\x8c\xff\x7c\xf9"

// IsPolicy reports whether data starts as a binary policy does.
func IsPolicy(data []byte) bool { return bytes.HasPrefix(data, []byte(magic)) }

// IsForeign reports whether data is a binary policy that has a domain for init, but was not written for seinit.
// One that was declares the class initctl.
func IsForeign(data []byte) bool {
	if !IsPolicy(data) {
		return false
	}
	db, err := policydb.Parse(data)
	return err == nil && db.CheckContext(domain.Init) == nil && !db.HasPermission("initctl", "status")
}

// ReadForeign returns the contents of a file if it is a foreign policy. Of other files it reads only the start.
func ReadForeign(path string) ([]byte, bool) {
	f, err := os.Open(path)
	if err != nil {
		return nil, false
	}
	defer f.Close()
	r := bufio.NewReader(f)
	if start, _ := r.Peek(len(magic)); string(start) != magic {
		return nil, false
	}
	data, err := bounded.ReadAll(r, policydb.MaxSize, path)
	return data, err == nil && IsForeign(data)
}

// Link makes the module for a foreign policy, and links it in. A policy that has it already comes back unchanged.
func Link(ctx context.Context, o Options) (*Module, error) {
	db, err := policydb.Parse(o.Policy)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", o.Name, err)
	}
	if !o.Debug && slices.Contains(db.PermissiveTypes(), su) {
		return nil, textfile.Pos{File: o.Name}.Errorf("permissive domain su: the user variant allows none. " +
			"Build the policy with -D target_build_variant=user, or choose the debug variant")
	}
	p := &foreign{Policy: db}
	p.files, err = filecon.Parse(o.FileContexts)
	if err != nil {
		return nil, err
	}
	m, err := p.link(ctx, o)
	if err != nil {
		return nil, fmt.Errorf("%s: cannot link seinit's module into it: %w", o.Name, err)
	}
	return m, nil
}

func (p *foreign) link(ctx context.Context, o Options) (*Module, error) {
	source, err := decompile(ctx, o.Policy, p.Version())
	if err != nil {
		return nil, err
	}
	p.genfs = parseGenfs(source)
	// Linux checks map at every exec, so a policy that predates it could start no program.
	m := &Module{Policy: o.Policy, allowsUnknown: !p.HasPermission("file", "map") && !p.AllowsUnknown()}
	m.FileContexts = p.chooseLabels()
	for _, need := range p.needs(o.Debug) {
		if missing, ok := p.missing(need); ok {
			m.rules = append(m.rules, missing)
		}
	}
	if len(m.rules) > 0 || m.allowsUnknown {
		m.Policy, err = compile(ctx, source, p.cil(m.rules, source), p.Version(), m.allowsUnknown)
	}
	return m, err
}

// Announce says in one line that the module was linked in. It says nothing if there is none, or if it is empty.
func (m *Module) Announce(w io.Writer, policy string) {
	if m == nil || len(m.rules) == 0 {
		return
	}
	unknown := ""
	if m.allowsUnknown {
		unknown = ", which predates file { map } and so now allows what it does not declare"
	}
	fmt.Fprintf(w, "seinit: linked a module of %d rules into %s%s ('seinit policy fit' prints it)\n",
		len(m.rules), policy, unknown)
}

// String returns the module in the language of .te files.
func (m *Module) String() string {
	var text strings.Builder
	why := ""
	for _, r := range m.rules {
		if r.why != why {
			why = r.why
			fmt.Fprintf(&text, "\n# %s\n", why)
		}
		fmt.Fprintln(&text, r)
	}
	if m.allowsUnknown {
		text.WriteString("\n# The policy predates file { map }, so it is linked to allow what it does not declare.\n")
	}
	if m.FileContexts != "" {
		text.WriteString("\n# An image's file_contexts gets these lines:\n")
	}
	for line := range strings.Lines(m.FileContexts) {
		text.WriteString("#   " + line)
	}
	return strings.TrimPrefix(text.String(), "\n")
}
