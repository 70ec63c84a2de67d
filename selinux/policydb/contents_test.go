package policydb_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/seinit/seinit/selinux/policydb"
)

func TestRulesAreListed(t *testing.T) {
	p := constructs(t)
	types, classes := p.Types(), p.Classes()
	var listed []string
	for r := range p.Rules() {
		class := classes[r.Class]
		text := fmt.Sprintf("%s %s %s:%s", r.Kind, types[r.Source].Name, types[r.Target].Name, class.Name)
		for bit, perm := range class.Perms {
			if r.Perms&(1<<bit) != 0 {
				text += " " + perm
			}
		}
		for first, last := range r.Xperms.Ranges() {
			text += fmt.Sprintf(" %s %#x-%#x", r.Xperms.Perm(), first, last)
		}
		if r.Kind == policydb.TypeTransition || r.Kind == policydb.TypeChange {
			text += fmt.Sprintf(" %s %q", types[r.Result].Name, r.Name)
		}
		if r.Condition != "" {
			text += fmt.Sprintf(" [%s] else=%t enabled=%t", r.Condition, r.Else, r.Enabled)
		}
		listed = append(listed, text)
	}
	for _, want := range []string{
		"allow app filler59:wide p0 p15 p31",
		"auditallow domain exec_type:file execute",
		"dontaudit app file_type:wide p0 p30",
		"allowxperm web web_file:file ioctl 0x5401-0x5401",
		"allowxperm web web_file:file ioctl 0x8900-0x89ff",
		"dontauditxperm web web_file:file ioctl 0x5402-0x5402",
		`type_transition init web_exec:process web ""`,
		`type_transition app system_data_file:file log_file "access.log"`,
		`type_change web device:chr_file log_file ""`,
		"allow web web_file:file write [web_writes] else=false enabled=false",
		"dontaudit web web_file:file write [web_writes] else=true enabled=true",
	} {
		if !slices.Contains(listed, want) {
			t.Errorf("Rules lacks %q", want)
		}
	}
}

func TestTypesAreListed(t *testing.T) {
	p := constructs(t)
	types := p.Types()
	for _, typ := range types {
		var members []string
		for _, n := range typ.Members {
			members = append(members, types[n].Name)
		}
		slices.Sort(members)
		want := []string{typ.Name}
		if typ.Attribute {
			want = p.TypesOf(typ.Name)
		}
		if !slices.Equal(members, want) {
			t.Errorf("%s stands for %q, want %q", typ.Name, members, want)
		}
	}
	web := types[slices.IndexFunc(types, func(typ policydb.Type) bool { return typ.Name == "web" })]
	if want := []string{"httpd", "www"}; !slices.Equal(web.Aliases, want) {
		t.Errorf("web has the aliases %q, want %q", web.Aliases, want)
	}
}
