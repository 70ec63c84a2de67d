// Package contextcheck holds context files to a policy, as Android's checkfc and checkseapp do.
// The policy build, the checker and init's reload all use it, so they cannot disagree.
//
// Each function parses its files and returns every fault of either kind, with file and line.
// With a nil policy it only parses them.
package contextcheck

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/property/contexts"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/selinux/seapp"
	"github.com/seinit/seinit/textfile"
)

// Review checks the kind of file that name stands for, such as "file_contexts". It also warns of lines
// that can have no effect, which takes more time than init should spend.
func Review(p *policydb.Policy, name string, files ...textfile.File) textfile.Problems {
	switch name {
	case layout.FileContexts:
		rules, err := filecon.Parse(files...)
		if err != nil {
			return unparsed(files, err)
		}
		problems := checkFiles(p, rules)
		for _, hidden := range rules.Hidden() {
			if hidden.By == nil {
				problems.Warnf(hidden.Rule.Pos, "%s matches no path", hidden.Rule.Pattern)
			} else {
				problems.Warnf(hidden.Rule.Pos, "%s never wins: it is hidden by %s at %s",
					hidden.Rule.Pattern, hidden.By.Pattern, hidden.By.Pos)
			}
		}
		return problems
	case layout.PropertyContexts:
		table, err := contexts.Parse(files...)
		if err != nil {
			return unparsed(files, err)
		}
		return append(checkProperties(p, table), table.Warnings()...)
	case layout.SeappContexts:
		return Apps(p, files...)
	case layout.MacPermissions:
		signers, err := seapp.ParseSigners(files...)
		if err != nil {
			return unparsed(files, err)
		}
		return signers.Warnings()
	}
	return unparsed(files, fmt.Errorf("%s is not a kind of context file", name))
}

// Files checks file_contexts.
func Files(p *policydb.Policy, files ...textfile.File) textfile.Problems {
	rules, err := filecon.Parse(files...)
	if err != nil {
		return unparsed(files, err)
	}
	return checkFiles(p, rules)
}

func checkFiles(p *policydb.Policy, rules *filecon.Rules) (problems textfile.Problems) {
	for _, rule := range rules.All() {
		if rule.Context == filecon.None {
			continue
		}
		if err := checkContext(p, rule.Context, "file_type", "dev_type", "fs_type"); err != nil {
			problems.Errorf(rule.Pos, "%v", err)
		}
	}
	return problems
}

// Properties checks property_contexts.
func Properties(p *policydb.Policy, files ...textfile.File) textfile.Problems {
	table, err := contexts.Parse(files...)
	if err != nil {
		return unparsed(files, err)
	}
	return checkProperties(p, table)
}

func checkProperties(p *policydb.Policy, table *contexts.Table) (problems textfile.Problems) {
	for _, rule := range table.Rules() {
		if err := checkContext(p, rule.Context, "property_type"); err != nil {
			problems.Errorf(rule.Pos, "%v", err)
		}
	}
	return problems
}

// Apps checks seapp_contexts.
func Apps(p *policydb.Policy, files ...textfile.File) textfile.Problems {
	rules, err := seapp.Parse(files...)
	if err != nil {
		return unparsed(files, err)
	} else if p == nil {
		return nil
	}
	all := rules.All()
	slices.SortStableFunc(all, func(a, b seapp.Rule) int { return a.Line - b.Line })
	booleans := p.Booleans()
	var problems textfile.Problems
	for _, rule := range all {
		pos := textfile.Pos{File: rule.File, Line: rule.Line}
		level := cmp.Or(rule.Level, "s0")
		// Apps get Android's one user and its two roles.
		if rule.Domain != "" {
			if err := p.CheckContext("u:r:" + rule.Domain + ":" + level); err != nil {
				problems.Errorf(pos, "%v", err)
			}
		}
		if rule.Type != "" {
			if err := checkContext(p, "u:object_r:"+rule.Type+":"+level, "app_data_file_type"); err != nil {
				problems.Errorf(pos, "%v", err)
			}
		}
		if _, ok := booleans[rule.Boolean]; !ok && rule.Boolean != "" {
			problems.Errorf(pos, "the policy has no boolean %s", rule.Boolean)
		}
	}
	return problems
}

func unparsed(files []textfile.File, err error) (problems textfile.Problems) {
	var pos textfile.Pos
	if len(files) > 0 {
		pos.File = files[0].Name
	}
	problems.Add(pos, err)
	return problems
}

// checkContext requires a valid context whose type has one of the attributes.
// A policy that lacks any of them does not sort its types that way, and is not held to it.
func checkContext(p *policydb.Policy, context string, attributes ...string) error {
	if p == nil {
		return nil
	}
	if err := p.CheckContext(context); err != nil {
		return err
	}
	name := domain.Type(context)
	if slices.ContainsFunc(attributes, func(a string) bool { return !p.IsAttribute(a) || p.HasAttribute(name, a) }) {
		return nil
	}
	return fmt.Errorf("type %s cannot be used here: it lacks the attribute %s", name, strings.Join(attributes, " or "))
}
