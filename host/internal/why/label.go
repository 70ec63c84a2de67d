package why

import (
	"cmp"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/seinit/seinit/selinux/policydb"
)

// labelAdvice works out the fix for a denial that a rule would answer too widely, mostly because the target
// has the label that everything gets for want of its own. It goes by Android's names for those types.
type labelAdvice struct {
	*Finding
	policy *policydb.Policy
	denial *denial // the first of the finding
}

// serviceKinds gives, by fallback label, the context file and the attribute of a binder service's own label.
var serviceKinds = map[string]struct{ file, suffix, attribute string }{
	"default_android_service":    {"service_contexts", "_service", "service_manager_type"},
	"default_android_hwservice":  {"hwservice_contexts", "_hwservice", "hwservice_manager_type"},
	"default_android_vndservice": {"vndservice_contexts", "_vndservice", "vndservice_manager_type"},
}

// likelierFix returns a nil fix if a rule is the right one.
func (a labelAdvice) likelierFix() (why string, fix []string) {
	fallback := a.Target + " is a fallback label, so a rule would open all that has it"
	name := a.fileName()
	writes := a.asks("write", "append", "create", "add_name", "remove_name", "unlink", "rename", "setattr")
	isProgram := a.targetIs("system_file", "vendor_file", "rootfs")
	switch {
	case a.targetIs("unlabeled") && isFile(a.Class):
		relabel := "restorecon -R " + readable(cmp.Or(a.denial.fields["path"], "PATH"))
		return "the file has no label, or one that the policy lacks",
			[]string{relabel, "and see that file_contexts covers it"}
	case a.targetIs("default_prop", "ctl_default_prop", "vendor_default_prop") && a.denial.fields["property"] != "":
		return fallback, a.propertyLabel()
	case serviceKinds[a.Target].file != "" && a.serviceName() != "":
		return fallback, a.serviceLabel()
	case isProgram && a.asks("entrypoint"):
		return "a domain's program needs a label of its own",
			append(a.programLabel(a.Source), "policy: init_daemon_domain("+a.Source+"), if init starts it")
	case isProgram && a.asks("execute_no_trans") && a.Source == "init":
		return "the program has no label of its own, so it would run with init's rights", a.newDomain(identifier(name))
	case a.targetIs("device", "block_device") && (a.Class == "chr_file" || a.Class == "blk_file"):
		stem := identifier(strings.TrimRight(name, "0123456789"))
		return fallback, a.allowOn(stem+"_device", a.fileEntry("/dev"), "dev_type")
	case a.targetIs("device", "socket_device") && a.Class == "sock_file":
		return fallback, a.allowOn(name+"_socket", a.fileEntry("/dev"), "file_type")
	case a.targetIs("sysfs") && writes && a.Class == "file":
		return fallback, a.allowOn("sysfs_"+name, a.fileEntry("/sys"), "fs_type", "sysfs_type")
	case a.targetIs("proc") && writes && a.Class == "file":
		file := cmp.Or(strings.TrimPrefix(a.denial.fields["path"], "/proc"), "/FOLDER/"+name)
		entry := "genfs_contexts: genfscon proc " + readable(file)
		return fallback, a.allowOn("proc_"+name, entry, "fs_type", "proc_type")
	case a.targetIs("system_data_file", "vendor_data_file") && writes && a.Source != "init":
		return fallback, a.dataLabel()
	case a.Class == "capability" && a.asks("dac_override", "dac_read_search") && len(a.Perms) <= 2:
		return "the process used a file whose owner and mode shut it out",
			[]string{"correct the file's owner or mode, or the service's user and group"}
	}
	return "", nil
}

func (a labelAdvice) asks(perms ...string) bool {
	return slices.ContainsFunc(a.Perms, func(p string) bool { return slices.Contains(perms, p) })
}

func (a labelAdvice) targetIs(types ...string) bool { return slices.Contains(types, a.Target) }

func isFile(class string) bool { return class == "dir" || strings.HasSuffix(class, "file") }

func (a labelAdvice) fileName() string {
	if file := a.denial.fields["path"]; path.IsAbs(file) {
		return path.Base(file)
	}
	return cmp.Or(a.denial.fields["name"], "NAME")
}

func (a labelAdvice) serviceName() string {
	return cmp.Or(a.denial.fields["interface"], a.denial.fields["service"], a.denial.fields["name"])
}

// fileEntry returns the target's line of file_contexts, without the context.
func (a labelAdvice) fileEntry(root string) string {
	return "file_contexts: " + pattern(a.denial, root)
}

func (a labelAdvice) propertyLabel() []string {
	property := a.denial.fields["property"]
	stem := strings.TrimPrefix(strings.TrimPrefix(property, "persist."), "ro.")
	owner := "system"
	if a.Target == "vendor_default_prop" {
		owner, stem = "vendor", strings.Replace(stem, ".", "_", 1)
	}
	if !strings.HasPrefix(stem, "ctl.") {
		stem, _, _ = strings.Cut(stem, ".")
	}
	return a.allowOn(identifier(stem)+"_prop", "property_contexts: "+readable(property),
		"property_type", owner+"_property_type", owner+"_internal_property_type")
}

func (a labelAdvice) serviceLabel() []string {
	kind, name := serviceKinds[a.Target], a.serviceName()
	// The last word of vendor.acme.IThing/default is the one that tells it from others.
	stem, _, _ := strings.Cut(name, "/")
	stem = stem[strings.LastIndexAny(stem, ".:")+1:]
	return a.allowOn(identifier(stem)+kind.suffix, kind.file+": "+readable(name), kind.attribute)
}

func (a labelAdvice) programLabel(domain string) []string {
	dir, partition := "/system/bin", "system_file_type"
	if a.Target == "vendor_file" {
		dir, partition = "/vendor/bin", "vendor_file_type"
	}
	_, steps := a.newLabel(identifier(domain)+"_exec", a.fileEntry(dir), "exec_type", "file_type", partition)
	return steps
}

func (a labelAdvice) newDomain(domain string) []string {
	attributes := []string{"domain"}
	if a.Target != "vendor_file" && a.policy.IsAttribute("coredomain") {
		attributes = append(attributes, "coredomain")
	}
	declaration := "type " + domain + ", " + strings.Join(attributes, ", ")
	return append(a.programLabel(domain), "policy: "+declaration+"; init_daemon_domain("+domain+")")
}

func (a labelAdvice) dataLabel() []string {
	root, attributes := "/data/vendor", []string{"file_type", "data_file_type"}
	if a.Target == "system_data_file" {
		root, attributes = "/data", append(attributes, "core_data_file_type")
	}
	entry := "file_contexts: " + root + "/" + a.Source + "(/.*)?"
	if path.IsAbs(a.denial.fields["path"]) && a.Class != "dir" {
		entry = a.fileEntry(root)
	}
	return a.allowOn(a.Source+"_data_file", entry, attributes...)
}

// allowOn returns the steps of newLabel, and the rule that allows the access on the new type.
func (a labelAdvice) allowOn(wanted, entry string, attributes ...string) []string {
	name, steps := a.newLabel(wanted, entry, attributes...)
	return append(steps, "policy: "+allowRule(a.Finding, name))
}

// newLabel returns a type for the target alone, and the steps that declare it and label the target.
// The entry is a line of a context file without its context. Attributes that the policy lacks are left out.
func (a labelAdvice) newLabel(wanted, entry string, attributes ...string) (name string, steps []string) {
	name = identifier(wanted)
	for name == a.Target || a.policy.IsAttribute(name) {
		name = "own_" + name
	}
	if !a.policy.HasType(name) {
		lacking := func(attribute string) bool { return !a.policy.IsAttribute(attribute) }
		attributes = slices.DeleteFunc(attributes, lacking)
		steps = []string{"policy: type " + strings.Join(append([]string{name}, attributes...), ", ") + ";"}
	}
	return name, append(steps, entry+" u:object_r:"+name+":s0")
}

var notInName = regexp.MustCompile(`[^a-z0-9]+`)

// identifier makes the name of a type from any text.
func identifier(text string) string {
	name := strings.Trim(notInName.ReplaceAllString(strings.ToLower(text[:min(len(text), 96)]), "_"), "_")
	if name == "" || name[0] <= '9' {
		return "x" + name
	}
	return name
}

// pattern matches the target's path. Many records hold only its last name, which may be anywhere under root.
func pattern(d *denial, root string) string {
	quote := func(text string) string {
		var b strings.Builder
		for _, c := range []byte(regexp.QuoteMeta(text)) {
			if c <= ' ' || c > '~' {
				fmt.Fprintf(&b, `\x%02x`, c)
			} else {
				b.WriteByte(c)
			}
		}
		return b.String()
	}
	if file := d.fields["path"]; path.IsAbs(file) {
		return quote(file)
	}
	return root + "/(.*/)?" + quote(cmp.Or(d.fields["name"], "NAME"))
}
