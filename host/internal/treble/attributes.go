package treble

import (
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// pathTest says that the types of the files under some paths must have an attribute, or must not.
type pathTest struct {
	since       release
	attribute   string
	forbidden   bool
	under       []string
	except      []string
	exceptTypes []string
}

var (
	debugPaths      = []string{"/sys/kernel/debug/", "/sys/kernel/tracing"}
	vendorDataPaths = []string{"/data/vendor/", "/data/vendor_ce/", "/data/vendor_de/"}
	notSystemPaths  = []string{
		"/system/vendor/", "/system/overlay/", "/system_ext/overlay/", "/system/system_ext/overlay/",
		"/product/overlay/", "/product/vendor_overlay/", "/product/etc/security/adb_keys",
		"/system/product/overlay/", "/system/product/vendor_overlay/", "/system/product/etc/security/adb_keys",
	}
	notVendorPaths = []string{"/vendor/etc/selinux/", "/vendor/odm/etc/selinux/", "/odm/etc/selinux/"}
)

// pathTests are those of Android's sepolicy_tests.
var pathTests = []pathTest{
	{since: 8, attribute: "data_file_type", under: []string{"/data/"}},
	{since: 8, attribute: "sysfs_type", under: []string{"/sys/"}, except: debugPaths},
	{since: 8, attribute: "debugfs_type", under: debugPaths},
	{since: 9, attribute: "core_data_file_type", under: []string{"/data/"},
		except: []string{"/data/vendor", "/data/vendor_ce", "/data/vendor_de"}},
	{since: 9, attribute: "core_data_file_type", forbidden: true, under: vendorDataPaths},
	{since: 9, attribute: "vendor_file_type", under: []string{"/vendor/"}, except: notVendorPaths},
	{since: 10, attribute: "system_file_type", under: []string{"/system/"}, except: notSystemPaths},
	{since: 12, attribute: "system_file_type", under: []string{"/system_ext/", "/product/"}, except: notSystemPaths},
	{since: 12, attribute: "vendor_file_type", under: []string{"/odm/"}, except: notVendorPaths},
	{since: 12, attribute: "dmabuf_heap_device_type", under: []string{"/dev/dma_heap/"}},
	{since: 12, attribute: "app_data_file_type", forbidden: true,
		under:       []string{"/data/", "/vendor/", "/odm/", "/product/"},
		exceptTypes: []string{"shell_data_file", "bluetooth_data_file", "nfc_data_file", "radio_data_file"}},
	{since: 13, attribute: "tracefs_type", under: []string{"/sys/kernel/tracing"}},
	{since: 13, attribute: "tracefs_type", forbidden: true,
		under: []string{"/sys/kernel/debug"}, except: []string{"/sys/kernel/debug/tracing"}},
	{since: 15, attribute: "dev_type", under: []string{"/dev"}, except: []string{"/dev/socket"},
		exceptTypes: []string{
			"boringssl_self_test_marker", "cgroup_rc_file", "dev_cpu_variant", "fscklogs",
			"properties_serial", "property_info", "runtime_event_log_tags_file",
		}},
}

// CheckPaths reports the rules of file_contexts whose types have the wrong attributes for their paths.
// A policy that does not declare an attribute is not held to it.
func CheckPaths(p *policydb.Policy, rules []filecon.Rule) textfile.Problems {
	rules = slices.DeleteFunc(slices.Clone(rules), func(r filecon.Rule) bool { return r.Context == filecon.None })
	slices.SortStableFunc(rules, func(a, b filecon.Rule) int {
		return SpecificityOf(a.Pattern, a.Kind != filecon.Any).Compare(SpecificityOf(b.Pattern, b.Kind != filecon.Any))
	})
	var problems textfile.Problems
	compiled := patterns{}
	for _, test := range pathTests {
		if test.since > releaseOf(p) || !p.IsAttribute(test.attribute) {
			continue
		}
		for _, prefix := range test.under {
			for _, rule := range compiled.from(rules, prefix) {
				name := domain.Type(rule.Context)
				reaches := func(folder string) bool { return compiled.reaches(rule.Pattern, folder) }
				switch {
				case !p.HasType(name) || p.HasAttribute(name, test.attribute) != test.forbidden:
				case slices.Contains(test.exceptTypes, name):
				case !reaches(prefix) || slices.ContainsFunc(test.except, reaches):
				case test.forbidden && compiled.matches(rule.Pattern, parentOf(prefix)):
					// The policy has no rule for this folder, so it does not use it.
				case test.forbidden:
					problems.Errorf(rule.Pos, "type %s labels files under %s, so it may not have the attribute %s",
						name, prefix, test.attribute)
				default:
					problems.Errorf(rule.Pos, "type %s labels files under %s, so it needs the attribute %s",
						name, prefix, test.attribute)
				}
			}
		}
	}
	slices.SortStableFunc(problems, func(a, b textfile.Problem) int { return a.Line - b.Line })
	return problems
}

func parentOf(prefix string) string { return path.Dir(path.Clean(prefix)) }

// patterns keeps compiled patterns by their text. One that is no regular expression is nil.
type patterns map[string]*regexp.Regexp

// matches reports whether a pattern matches the whole of a path.
func (c patterns) matches(pattern, path string) bool {
	compiled, known := c[pattern]
	if !known {
		compiled, _ = regexp.Compile("^" + pattern + "$")
		c[pattern] = compiled
	}
	return compiled != nil && compiled.MatchString(path)
}

// mayMatch saves compiling a pattern whose first characters already differ from the path.
func mayMatch(pattern, path string) bool {
	// The character before a metacharacter may be optional.
	stem := pattern
	if i := strings.IndexAny(pattern, metacharacters+`\`); i >= 0 {
		stem = pattern[:max(i-1, 0)]
	}
	return strings.HasPrefix(stem, path) || strings.HasPrefix(path, stem)
}

// from drops the sorted rules that are less specific than the one which labels the prefix itself:
// they win nowhere beneath it.
func (c patterns) from(sorted []filecon.Rule, prefix string) []filecon.Rule {
	for i, rule := range slices.Backward(sorted) {
		short := SpecificityOf(rule.Pattern, false).stem <= len(prefix)+1
		if short && mayMatch(rule.Pattern, prefix) && c.matches(rule.Pattern, prefix) {
			return sorted[i:]
		}
	}
	return sorted
}

// maxStart bounds the part of a pattern that reaches tries. No prefix of a test takes that much to spell.
const maxStart = 200

// reaches reports whether a pattern can match a path that starts with prefix. Like Android,
// it asks whether some start of the pattern's text matches the prefix.
func (c patterns) reaches(pattern, prefix string) bool {
	if !mayMatch(pattern, prefix) {
		return false
	}
	endings := ")]}.*+?$" + prefix[len(prefix)-1:]
	for end := range min(len(pattern), maxStart) {
		if strings.IndexByte(endings, pattern[end]) >= 0 && c.matches(pattern[:end+1], prefix) {
			return true
		}
	}
	return false
}

// genfsTests give the attribute that the types of a filesystem need.
var genfsTests = []struct {
	filesystem   string
	since, until release
	attribute    string
}{
	{"proc", 9, newest, "proc_type"},
	{"sysfs", 9, newest, "sysfs_type"},
	{"debugfs", 9, newest, "debugfs_type"},
	{"tracefs", 9, 12, "debugfs_type"},
	{"tracefs", 13, newest, "tracefs_type"},
	{"bpf", 13, newest, "bpffs_type"},
}

// LackedByGenfs returns the attribute that a type needs to label a part of a filesystem and lacks, or "".
func LackedByGenfs(p *policydb.Policy, filesystem, typeName string) string {
	r := releaseOf(p)
	for _, test := range genfsTests {
		applies := test.filesystem == filesystem && test.since <= r && r <= test.until
		if applies && lacks(p, typeName, test.attribute) {
			return test.attribute
		}
	}
	return ""
}
