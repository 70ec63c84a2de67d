package macro

import "github.com/seinit/seinit/selinux/policydb"

// ruleIndex finds the allow rules of a policy by their source. It is filled when first asked.
type ruleIndex struct {
	policy   *policydb.Policy
	types    []policydb.Type
	classes  []policydb.Class
	bySource map[string][]policydb.Rule
}

// of lists what the rules that name a type or an attribute as their source allow.
func (x *ruleIndex) of(source string) []Access {
	if x.bySource == nil {
		x.types, x.classes, x.bySource = x.policy.Types(), x.policy.Classes(), map[string][]policydb.Rule{}
		for r := range x.policy.Rules() {
			if r.Kind == policydb.Allow && r.Enabled {
				name := x.types[r.Source].Name
				x.bySource[name] = append(x.bySource[name], r)
			}
		}
	}
	var all []Access
	for _, r := range x.bySource[source] {
		class := x.classes[r.Class]
		for bit, perm := range class.Perms {
			if r.Perms&(1<<bit) != 0 && perm != "" {
				all = append(all, Access{source, x.types[r.Target].Name, class.Name, perm})
			}
		}
	}
	return all
}
