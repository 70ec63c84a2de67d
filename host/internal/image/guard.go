package image

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/fit"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// VerifyUserPolicy refuses an image with a policy that the user variant must not have. It judges every binary policy
// in the image, since an rc file can put any of them where init loads it.
func (im *Image) VerifyUserPolicy() error {
	if variant, _ := im.Open(layout.Variant); layout.IsDebug(variant.Data) {
		return fmt.Errorf("%s says debug, so the command line could turn SELinux off: "+
			"leave that file to seinit, or choose --variant debug", layout.Variant)
	}
	start := im.startup()
	protections := im.protections(start)
	first, _ := im.Open(layout.Policy)
	var errs []error
	for name, e := range im.sorted() {
		if name != first.Path && (!e.is(unix.S_IFREG) || !fit.IsPolicy(e.data)) {
			continue
		}
		if err := im.verifyPolicy(name, e.data, start, protections); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", cmp.Or(e.origin, name), err))
		}
	}
	return errors.Join(errs...)
}

func (im *Image) verifyPolicy(name string, data []byte, start *startup, protections []protection) error {
	p, err := policydb.Parse(data)
	if err != nil {
		return err
	}
	const advice = "wrap the rule in userdebug_or_eng(), build a --policy with -D target_build_variant=user, " +
		"or choose --variant debug"
	if types := p.PermissiveTypes(); len(types) > 0 {
		return fmt.Errorf("the user variant allows no permissive domain, and the policy has %s: %s",
			strings.Join(types, ", "), advice)
	}
	if types := p.TypesOf("unconfineddomain"); len(types) > 0 {
		return fmt.Errorf("the user variant allows no unconfined domain, and the policy has %s: %s",
			strings.Join(types, ", "), advice)
	}
	if command := start.stopsEnforcing(); command != nil && initMaySetEnforce(p) {
		return fmt.Errorf("the user variant always enforces, and the policy gives init the setenforce right "+
			"with which %s makes it permissive: remove that line, %s", command.Pos, advice)
	}

	// The labels may come from any file_contexts that init could find along with this policy.
	candidates := append(layout.SearchPath(layout.FileContexts), path.Join(path.Dir(name), layout.FileContexts))
	seen := map[string]bool{}
	for _, candidate := range candidates {
		f, found := im.Open(candidate)
		if !found || seen[f.Path] {
			continue
		}
		seen[f.Path] = true
		typeOf, err := labelTypes(p, f)
		if err != nil {
			return err
		}
		if rules := im.openings(p, typeOf, protections); len(rules) > 0 {
			return refusal(rules, f.Path)
		}
	}
	return nil
}

func initMaySetEnforce(p *policydb.Policy) bool {
	security, _ := p.InitialContext("security")
	setEnforce := right{domain.Type(security), "security", "setenforce"}
	return holders(p, []right{setEnforce})[setEnforce][domain.Type(domain.Init)]
}

// typeLookup returns the type of a file of the image.
type typeLookup func(name string, kind filecon.Kind) string

func labelTypes(p *policydb.Policy, fileContexts File) (typeLookup, error) {
	text, err := textfile.Decode(cmp.Or(fileContexts.Origin, fileContexts.Path), fileContexts.Data)
	if err != nil {
		return nil, err
	}
	rules, err := filecon.Parse(text)
	if err != nil {
		return nil, err
	}
	root, _ := rules.Lookup("/", filecon.Dir)
	unlabeled, _ := p.InitialContext("unlabeled")
	return func(name string, kind filecon.Kind) string {
		context, _ := rules.Lookup(name, kind)
		canonical, _ := p.Canonical(cmp.Or(context, root, "u:object_r:rootfs:s0")) // empty if the policy lacks it
		return domain.Type(cmp.Or(canonical, unlabeled))
	}, nil
}

func refusal(rules []string, fileContexts string) error {
	const shown = 10
	if len(rules) > shown {
		rules = append(slices.Clip(rules[:shown]), fmt.Sprintf("and %d more", len(rules)-shown))
	}
	return fmt.Errorf("the user variant lets no confined domain write the root's rc files, policy or programs, "+
		"and with the labels of %s the policy does:\n  %s\n"+
		"Remove the rule, or give what the domain must write a type of its own, best in /data or /var",
		fileContexts, strings.Join(rules, "\n  "))
}
