package denial

import (
	"slices"
	"strings"

	"github.com/seinit/seinit/selinux/policydb"
)

// Kind says why a right should not simply be granted.
type Kind string

// The kinds.
const (
	// Dangerous rights let a process leave its confinement, or change the system.
	Dangerous Kind = "dangerous"
	// A Symptom is mostly asked for because something else is wrong, or on the way to a check that succeeds.
	Symptom Kind = "symptom"
)

// Risk is what speaks against a rule.
type Risk struct {
	Kind    Kind
	Why     string
	Instead string // what is done in place of the rule
	// Harmless means that most programs work without the right, so that dontaudit may end the denial.
	Harmless bool
}

// risky is a row of the table. Its lists are names with spaces between them.
type risky struct {
	classes, perms string
	targets        string // types or attributes; empty for all
	Risk
}

const (
	capabilities = "capability capability2 cap_userns cap2_userns"
	systemFiles  = "rootfs system_file vendor_file exec_type system_file_type vendor_file_type"
	changes      = "write append create add_name remove_name unlink rename rmdir reparent link setattr relabelfrom"
)

// risks goes by Android's names for types, which the default policy shares. The first row that fits counts.
var risks = []risky{
	{capabilities, "dac_override dac_read_search", "", Risk{Symptom,
		"the process used a file whose owner and mode shut it out; this right would open every such file",
		"correct the file's owner or mode, or the service's user and group", false}},
	{capabilities, "sys_module", "", Risk{Symptom,
		"the kernel asks for this when a program names a network device or protocol whose driver is missing; " +
			"granted, it lets the process load code into the kernel",
		"build the driver in or load it at boot, or stop the program from asking for it", true}},
	{"system", "module_request", "", Risk{Symptom,
		"the program used something whose driver is not loaded, and the kernel tried to find a module",
		"build the driver in or load it at boot, or stop the program from asking for it", true}},
	{capabilities, "sys_admin", "", Risk{Symptom,
		"the kernel tries this when a narrower right or a limit has failed, and most programs go on without it; " +
			"granted, it is nearly all of root",
		"mend the other denials first, and leave mounts and the like to init", true}},
	{capabilities, "sys_ptrace", "", Risk{Symptom,
		"the kernel asks for this when a program looks at other users' processes in /proc; " +
			"granted, it helps to read their memory",
		"run the program as the user whose processes it must see", true}},
	{capabilities, "sys_rawio mac_admin mac_override", "", Risk{Dangerous,
		"this right goes round the kernel's protection", "use a driver, or leave the work to init", false}},
	{capabilities, "mknod", "", Risk{Dangerous,
		"a process that makes device nodes can reach any device", "let ueventd make the node", false}},
	{"system", "module_load", "", Risk{Dangerous,
		"a module runs as the kernel", "let init load it, with insmod in an rc file", false}},
	{"security", "load_policy setenforce setbool setsecparam setcheckreqprot", "", Risk{Dangerous,
		"this right can switch the policy off", "leave it to init", false}},
	{"process", "ptrace", "", Risk{Dangerous,
		"a tracer can do all that the traced process may", "debug on a debug system, from its shell", false}},
	{"process file memprotect", "execstack execheap execmod mmap_zero", "", Risk{Dangerous,
		"this right undoes the protection of memory that stops most exploits",
		"rebuild the program or library as position-independent code, with no executable stack", false}},
	{"chr_file", "read write append open map", "kmem_device", Risk{Dangerous,
		"this device is the kernel's own memory", "use a driver", false}},
	{"file", "write append", "proc_security usermodehelper sysfs_usermodehelper", Risk{Dangerous,
		"this setting can make the kernel run any program, or weakens it",
		"let init write it, from an rc file", false}},
	{"file dir lnk_file sock_file fifo_file", changes, systemFiles, Risk{Dangerous,
		"this writes the root or the system's own files, which other domains trust and run",
		"point the program at a folder of its own under /data, or put what it creates into the image", false}},
	{"file", "execute execute_no_trans", "system_data_file vendor_data_file tmp_file shm_file run_file tmpfs",
		Risk{Dangerous, "this runs code from a place where files are written at run time",
			"put the program or library into the image", false}},
}

// Judge says what speaks against granting a permission on the type target, if anything does.
func Judge(p *policydb.Policy, target, class, perm string) (Risk, bool) {
	isTarget := func(name string) bool { return name == target || p.HasAttribute(target, name) }
	for _, r := range risks {
		listed := slices.Contains(strings.Fields(r.classes), class) && slices.Contains(strings.Fields(r.perms), perm)
		if listed && (r.targets == "" || slices.ContainsFunc(strings.Fields(r.targets), isTarget)) {
			return r.Risk, true
		}
	}
	return Risk{}, false
}

var fallbacks = strings.Fields(`unlabeled device block_device socket_device sysfs proc proc_net debugfs debugfs_tracing
	debugfs_tracing_debug system_data_file system_data_root_file vendor_data_file mnt_vendor_file metadata_file
	run_file tmp_file shm_file var_file tmpfs port default_prop ctl_default_prop vendor_default_prop
	default_android_service default_android_hwservice default_android_vndservice`)

// IsFallback reports whether a type is one that objects get for want of their own, so that a rule opens them all.
func IsFallback(typ string) bool { return slices.Contains(fallbacks, typ) }
