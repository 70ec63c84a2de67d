package image

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/policydb"
)

// right is one permission on the objects of one type.
type right struct{ target, class, perm string }

// openings lists, as sorted allow rules, the rights with which a confined domain could get past the protections.
func (im *Image) openings(p *policydb.Policy, typeOf typeLookup, protections []protection) []string {
	// Each right has one example of what it reaches.
	security, _ := p.InitialContext("security")
	reaches := map[right]string{
		{domain.Type(security), "security", "load_policy"}: "the policy in force",
		{domain.Type(security), "security", "setenforce"}:  "the policy in force",
	}
	for _, protected := range slices.Backward(protections) {
		target := typeOf(protected.path, filecon.KindOf(protected.mode))
		for _, perm := range protected.perms {
			reaches[right{target, protected.class, perm}] = protected.path
		}
	}

	type opening struct{ source, target, class, example string }
	perms := map[opening][]string{}
	exempt := im.exemptDomains(p, typeOf)
	for r, sources := range holders(p, slices.Collect(maps.Keys(reaches))) {
		for source := range sources {
			if !exempt[source] {
				o := opening{source, r.target, r.class, reaches[r]}
				perms[o] = append(perms[o], r.perm)
			}
		}
	}
	var rules []string
	for o, list := range perms {
		slices.Sort(list)
		rules = append(rules, fmt.Sprintf("allow %s %s:%s { %s };  # %s",
			o.source, o.target, o.class, strings.Join(list, " "), o.example))
	}
	slices.Sort(rules)
	return rules
}

// exemptDomains returns those that are trusted, or cannot run.
func (im *Image) exemptDomains(p *policydb.Policy, typeOf typeLookup) map[string]bool {
	kernel, _ := p.InitialContext("kernel")
	exempt := map[string]bool{domain.Type(domain.Init): true, domain.Type(kernel): true}
	if im.Module == nil {
		return exempt
	}
	// A foreign policy describes a whole other system. Android's init does part of its own work in vendor_init,
	// and most of its daemons are entered only through programs that are not here.
	exempt["vendor_init"] = true
	present := map[string]bool{}
	for name, e := range im.entries {
		if e.is(unix.S_IFREG) {
			present[typeOf(name, filecon.File)] = true
		}
	}
	var entries []right
	for _, t := range p.Types() {
		entries = append(entries, right{t.Name, "file", "entrypoint"})
	}
	canRun := map[string]bool{}
	for entry, domains := range holders(p, entries) {
		for d := range domains {
			canRun[d] = canRun[d] || present[entry.target]
		}
	}
	for d, can := range canRun {
		exempt[d] = exempt[d] || !can
	}
	return exempt
}

// holders returns the domains that have each of the rights, under any value of the booleans and at any level.
func holders(p *policydb.Policy, rights []right) map[right]map[string]bool {
	types, classes := p.Types(), p.Classes()
	type object struct{ target, class string }
	wanted := map[object][]string{}
	wantedClass := map[string]bool{}
	held := map[right]map[string]bool{}
	for _, r := range rights {
		wanted[object{r.target, r.class}] = append(wanted[object{r.target, r.class}], r.perm)
		wantedClass[r.class] = true
		held[r] = map[string]bool{}
		if p.AllowsUnknown() && !p.HasPermission(r.class, r.perm) {
			held[r]["domain"] = true
		}
	}
	for rule := range p.Rules() {
		class := &classes[rule.Class]
		if rule.Kind != policydb.Allow || !wantedClass[class.Name] {
			continue
		}
		for _, member := range types[rule.Target].Members {
			target := types[member].Name
			for _, perm := range wanted[object{target, class.Name}] {
				bit := slices.Index(class.Perms[:], perm)
				if bit < 0 || rule.Perms&(1<<bit) == 0 {
					continue
				}
				for _, source := range types[rule.Source].Members {
					held[right{target, class.Name, perm}][types[source].Name] = true
				}
			}
		}
	}
	return held
}
