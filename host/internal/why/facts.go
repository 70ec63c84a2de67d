package why

import (
	"context"
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/macro"
	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/property/contexts"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// facts is all that advice needs to know of a policy. What the policy came without is empty.
type facts struct {
	built      *policy.Built
	policy     *policydb.Policy
	book       *macro.Book
	rules      *te.Rules
	files      *filecon.Rules
	properties *contexts.Table
}

func loadFacts(ctx context.Context, built *policy.Built) (*facts, error) {
	f := &facts{built: built, policy: built.Policy}
	var err error
	f.rules, err = built.Rules()
	if err != nil {
		return nil, err
	}
	f.book, err = macro.Load(ctx, built)
	if err != nil {
		return nil, err
	}
	// A context file with a mistake tells nothing. That is for check to report.
	f.files, _ = filecon.Parse(f.contextFile(layout.FileContexts))
	f.properties, _ = contexts.Parse(f.contextFile(layout.PropertyContexts))
	return f, nil
}

func (f *facts) contextFile(name string) textfile.File {
	text, loaded := f.built.Files[name]
	if binary := f.built.Origin(layout.Policy); !loaded && binary != "" {
		// Only a build has use for the contexts of services, so they are not loaded with a built folder.
		file, _ := policy.ReadSource(filepath.Join(filepath.Dir(binary), name)) // most policies have none
		return file
	}
	return textfile.File{Name: name, Text: string(text)}
}

// isSplit reports whether the policy divides its domains between platform and vendor, as Android's does since 8.
func (f *facts) isSplit() bool { return f.policy.IsAttribute("coredomain") }

func (f *facts) isVendor(domain string) bool {
	return f.isSplit() && !f.policy.HasAttribute(domain, "coredomain")
}

// declared returns those of the attributes that the policy has.
func (f *facts) declared(attributes ...string) []string {
	known := f.rules.With("", attributes...).Attributes("")
	return slices.DeleteFunc(slices.Clone(attributes), func(name string) bool { return !slices.Contains(known, name) })
}

// isInUse reports whether any object has the type already.
func (f *facts) isInUse(name string) bool {
	for file, text := range f.built.Files {
		if strings.HasSuffix(file, "_contexts") && strings.Contains(string(text), ":"+name+":") {
			return true
		}
	}
	return f.policy.HasAttribute(name, "fs_type")
}

// allows looks at the rules between the two types alone.
func (f *facts) allows(a macro.Access) bool {
	// A type that the policy lacks gets no context, which fails the check.
	source, _ := f.policy.DefaultContext(a.Source)
	target, _ := f.policy.DefaultContext(a.Target)
	v, err := f.policy.Check(source, target, a.Class, a.Perm)
	missing := func(r policydb.Reason) bool { return r.Cause == policydb.CauseMissingRule }
	return err == nil && !slices.ContainsFunc(v.Reasons, missing)
}
