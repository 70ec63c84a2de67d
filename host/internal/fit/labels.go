package fit

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/policydb"
)

// foreign is a policy, with all that says which type a file has under it.
type foreign struct {
	*policydb.Policy
	files *filecon.Rules
	genfs []genfsRule

	// chooseLabels sets this type.
	ueventdProgram string
}

func objectContext(typeName string) string { return "u:object_r:" + typeName + ":s0" }

// fileTypes returns the types of files, separated by spaces. A file without a rule has the type of its folder.
func (p *foreign) fileTypes(kind filecon.Kind, paths ...string) string {
	types := make([]string, len(paths))
	for i, path := range paths {
		context, found := p.files.Lookup(path, kind)
		switch parent := path[:strings.LastIndex(path, "/")]; {
		case found:
			types[i] = domain.Type(context)
		case parent == "":
			types[i] = p.kernelType("rootfs", "/")
		default:
			types[i] = p.fileTypes(filecon.Dir, parent)
		}
	}
	return strings.Join(types, " ")
}

// kernelType returns the type of a path on a filesystem that genfscon labels. The longest prefix wins.
func (p *foreign) kernelType(filesystem, path string) string {
	var best genfsRule
	for _, r := range p.genfs {
		if r.filesystem == filesystem && strings.HasPrefix(path, r.prefix) && len(r.prefix) > len(best.prefix) {
			best = r
		}
	}
	return cmp.Or(best.typeName, p.initialType("unlabeled"))
}

func (p *foreign) initialType(name string) string {
	context, _ := p.InitialContext(name)
	return domain.Type(context)
}

// typesWhere returns the types that file_contexts gives to the patterns that keep accepts.
func (p *foreign) typesWhere(keep func(pattern string) bool) string {
	var types []string
	for _, r := range p.files.All() {
		if r.Context != filecon.None && keep(r.Pattern) {
			types = append(types, domain.Type(r.Context))
		}
	}
	return strings.Join(types, " ")
}

// imageTypes returns the types that a file in the image may have.
func (p *foreign) imageTypes() string {
	return p.typesWhere(func(pattern string) bool {
		isBelow := func(dir string) bool { return strings.HasPrefix(pattern, dir) }
		return !slices.ContainsFunc([]string{"/dev", "/sys/", "/sys(", "/proc", "/data/", "/mnt/"}, isBelow)
	})
}

func (p *foreign) deviceTypes() string {
	return p.typesWhere(func(pattern string) bool {
		return strings.HasPrefix(pattern, "/dev") && !strings.HasPrefix(pattern, "/dev/socket/")
	})
}

// group shortens a list of types: each is replaced by the first of the attributes that it has.
func (p *foreign) group(types string, attributes ...string) string {
	list := strings.Fields(types)
	for i, name := range list {
		has := func(attribute string) bool { return p.HasAttribute(name, attribute) }
		if first := slices.IndexFunc(attributes, has); first >= 0 {
			list[i] = attributes[first]
		}
	}
	return strings.Join(list, " ")
}

// chooseLabels finds types for the files that Android lacks or keeps in other places, among those that need
// no new rule. It returns the lines of file_contexts that give them.
func (p *foreign) chooseLabels() string {
	var lines strings.Builder
	choose := func(pattern, path, class, perm string, others ...string) string {
		own := p.fileTypes(filecon.File, path)
		for _, name := range append([]string{own}, others...) {
			if !p.HasType(name) || p.lacks(allow, "ueventd", name, class, perm) {
				continue
			}
			if name != own {
				fmt.Fprintln(&lines, pattern, objectContext(name))
			}
			return name
		}
		return own
	}
	const program = layout.Bin + "/ueventd"
	p.ueventdProgram = choose(program+" --", program, "file", "entrypoint", "ueventd_exec", "init_exec", "rootfs")
	choose("/lib/modules(/.*)?", layout.ModulesLoad, "system", "module_load", "vendor_file", "system_file")
	// Before Android 9 there was no such file, and with the label of /dev no program could read a property.
	const info, serial = "/dev/__properties__/property_info", "properties_serial"
	if p.HasType(serial) && !p.HasType("property_info") && p.fileTypes(filecon.File, info) != serial {
		fmt.Fprintln(&lines, info, objectContext(serial))
	}
	return lines.String()
}
