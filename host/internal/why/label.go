package why

import (
	"cmp"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"
)

// likelierFix recognises denials that a rule would answer too widely, mostly because the target has
// the label that everything gets for want of its own. It goes by Android's names for those types.
func (r *Report) likelierFix(f *Finding, d *denial) (why string, fix []string) {
	asks := func(perms ...string) bool {
		return slices.ContainsFunc(f.Perms, func(p string) bool { return slices.Contains(perms, p) })
	}
	is := func(targets ...string) bool { return slices.Contains(targets, f.Target) }
	writes := asks("write", "append", "create", "add_name", "remove_name", "unlink", "rename", "setattr")
	fallback := f.Target + " is a fallback label, so a rule would open all that has it"
	name := cmp.Or(d.fields["name"], "NAME")
	if file := d.fields["path"]; path.IsAbs(file) {
		name = path.Base(file)
	}
	switch {
	case is("unlabeled") && isFile(f.Class):
		return "the file has no label, or one that the policy lacks",
			[]string{"restorecon -R " + readable(cmp.Or(d.fields["path"], "PATH")), "and see that file_contexts covers it"}
	case is("default_prop", "ctl_default_prop") && d.fields["property"] != "":
		property := d.fields["property"]
		stem := strings.TrimPrefix(strings.TrimPrefix(property, "persist."), "ro.")
		if !strings.HasPrefix(stem, "ctl.") {
			stem, _, _ = strings.Cut(stem, ".")
		}
		return fallback, r.newLabel(f, stem, "_prop", "property_contexts: "+readable(property), "property_type")
	case is("system_file", "vendor_file", "rootfs") && asks("entrypoint"):
		fix = r.newLabel(f, f.Source, "_exec", "file_contexts: "+pattern(d, "/system/bin"), "exec_type", "file_type")
		return "a domain's program needs a label of its own", append(fix[:len(fix)-1], "policy: init_daemon_domain("+f.Source+"), if init starts it")
	case is("system_file", "vendor_file", "rootfs") && asks("execute_no_trans") && f.Source == "init":
		domain := identifier(name)
		fix = r.newLabel(f, domain, "_exec", "file_contexts: "+pattern(d, "/system/bin"), "exec_type", "file_type")
		return "the program has no label of its own, so it would run with init's rights",
			append(fix[:len(fix)-1], "policy: type "+domain+", domain; init_daemon_domain("+domain+")")
	case is("device", "block_device") && (f.Class == "chr_file" || f.Class == "blk_file"):
		return fallback, r.newLabel(f, strings.TrimRight(name, "0123456789"), "_device", "file_contexts: "+pattern(d, "/dev"), "dev_type")
	case is("device", "socket_device") && f.Class == "sock_file":
		return fallback, r.newLabel(f, name, "_socket", "file_contexts: "+pattern(d, "/dev"), "file_type")
	case is("sysfs") && writes && f.Class == "file":
		return fallback, r.newLabel(f, "sysfs_"+name, "", "file_contexts: "+pattern(d, "/sys"), "fs_type", "sysfs_type")
	case is("proc") && writes && f.Class == "file":
		file := cmp.Or(strings.TrimPrefix(d.fields["path"], "/proc"), "/FOLDER/"+name)
		return fallback, r.newLabel(f, "proc_"+name, "", "genfs_contexts: genfscon proc "+readable(file), "fs_type", "proc_type")
	case is("system_data_file") && writes && f.Source != "init":
		where := "/data/" + f.Source + "(/.*)?"
		if path.IsAbs(d.fields["path"]) && f.Class != "dir" {
			where = pattern(d, "/data")
		}
		return fallback, r.newLabel(f, f.Source, "_data_file", "file_contexts: "+where, "file_type", "data_file_type")
	case f.Class == "capability" && asks("dac_override", "dac_read_search") && len(f.Perms) <= 2:
		return "the process used a file whose owner and mode shut it out",
			[]string{"correct the file's owner or mode, or the service's user and group"}
	}
	return "", nil
}

func isFile(class string) bool { return class == "dir" || strings.HasSuffix(class, "file") }

// newLabel returns the steps to a type of the target's own. The entry is a line that lacks only the context.
func (r *Report) newLabel(f *Finding, stem, suffix, entry string, attributes ...string) []string {
	name := identifier(stem) + suffix
	for name == f.Target || r.policy.IsAttribute(name) {
		name = "own_" + name
	}
	steps := []string{entry + " u:object_r:" + name + ":s0", "policy: " + allowRule(f, name)}
	if r.policy.HasType(name) {
		return steps
	}
	attributes = slices.DeleteFunc(attributes, func(a string) bool { return !r.policy.IsAttribute(a) })
	return append([]string{"policy: type " + strings.Join(append([]string{name}, attributes...), ", ") + ";"}, steps...)
}

var notInName = regexp.MustCompile(`[^a-z0-9]+`)

func identifier(text string) string {
	name := strings.Trim(notInName.ReplaceAllString(strings.ToLower(text[:min(len(text), 64)]), "_"), "_")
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
