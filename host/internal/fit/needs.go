package fit

import (
	"slices"
	"strings"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/filecon"
)

// su is the domain of adbd and the root shell, as on Android after 'adb root'.
const su = "su"

const (
	readFile   = "getattr open read"
	readFolder = "getattr open read search"
	// firstNodes are the devices that the first stage makes.
	firstNodes = "/dev/console /dev/kmsg /dev/null /dev/ptmx /dev/random /dev/urandom"
	// hugePageSize is read by the Go runtime before main starts.
	hugePageSize = "/kernel/mm/transparent_hugepage/hpage_pmd_size"
)

// needs lists what seinit's programs do that some release of Android does not allow.
func (p *foreign) needs(debug bool) []rule {
	rules := slices.Concat(
		p.firstStageNeeds(), p.secondStageNeeds(), p.reloadNeeds(), p.serviceNeeds(), p.ueventdNeeds())
	pipeOwners := "init"
	if debug {
		rules = append(rules, p.suNeeds()...)
		pipeOwners += " " + su
	}
	return append(rules, because("Programs ask whether such a pipe is a terminal.",
		newRule(dontaudit, "domain", pipeOwners, "fifo_file", "ioctl"))...)
}

// because gives rules the comment that is printed above them.
func because(why string, rules ...rule) []rule {
	for i := range rules {
		rules[i].why = why
	}
	return rules
}

func (p *foreign) firstStageNeeds() []rule {
	root, image, program := p.kernelType("rootfs", "/"), p.imageTypes(), p.fileTypes(filecon.File, layout.Init)
	folders := image + " " + p.fileTypes(filecon.Dir, "/dev", "/dev/socket")
	nodes := p.fileTypes(filecon.CharDevice, strings.Fields(firstNodes)...)
	widely := func(types string) string { return p.group(types, "file_type", "fs_type", "dev_type") }
	const kinds = "dir file lnk_file chr_file"
	rules := because("The first stage labels the image and /dev, which start out with no labels.",
		newRule(allow, "kernel", root+" tmpfs", kinds, "getattr relabelfrom"),
		newRule(allow, "kernel", widely(folders+" "+nodes), kinds, "getattr relabelto"),
		newRule(allow, "kernel", widely(root+" tmpfs "+folders), "dir", readFolder),
		newRule(allow, p.group(image, "file_type"), root, "filesystem", "associate"),
		newRule(allow, p.group(p.deviceTypes(), "dev_type"), "tmpfs", "filesystem", "associate"))

	rules = append(rules, because("The first stage logs, starts to enforce and enters init's domain.",
		newRule(allow, "kernel", "tmpfs "+p.fileTypes(filecon.CharDevice, "/dev/kmsg"), "chr_file", "write"),
		newRule(dontaudit, "kernel", p.initialType("security"), "security", "setenforce"),
		newRule(allow, "kernel", program, "file", readFile+" execute map"),
		newRule(allow, "kernel", "init", "process", "transition share"),
		newRule(dontaudit, "kernel", "init", "process", "noatsecure rlimitinh siginh"),
		newRule(allow, "init", program, "file", "entrypoint read execute map"),
		newRule(allow, "init", "kernel", "fd", "use"))...)
	next, _ := p.Create("u:r:kernel:s0", objectContext(program), "process", "") // "" if there is no such domain
	if domain.Type(next) != "init" {
		rules = append(rules,
			because("No rule leads from the kernel's domain to init's, so the first stage asks for it.",
				newRule(allow, "kernel", "kernel", "process", "setexec"))...)
	}
	devtmpfs := []rule{newRule(dontaudit, "kernel", "device", "dir chr_file blk_file", all)}
	// The capability is checked only if the kernel may write to the folder.
	if !p.lacks(allow, "kernel", "device", "dir", "write") {
		devtmpfs = append(devtmpfs, newRule(dontaudit, "kernel", "kernel", "capability", "mknod"))
	}
	return append(rules,
		because("The kernel keeps a devtmpfs that is not mounted. Android's kernels have none.", devtmpfs...)...)
}

func (p *foreign) secondStageNeeds() []rule {
	kmsg, console := p.fileTypes(filecon.CharDevice, "/dev/kmsg"), p.fileTypes(filecon.CharDevice, "/dev/console")
	rules := because("Init and ueventd write to the kernel's log, and init to the console.",
		newRule(allow, "init ueventd", kmsg, "chr_file", "getattr open write"),
		newRule(allow, "init", console, "chr_file", "read write"))

	if p.HasType("properties_serial") {
		rules = append(rules, because("Init labels the two files that lead to the property areas.",
			newRule(allow, "init", p.fileTypes(filecon.Dir, "/dev"), "file", "relabelfrom"),
			newRule(allow, "init", "properties_serial property_info", "file", "relabelto"))...)
	} else {
		area := p.fileTypes(filecon.File, "/dev/__properties__")
		rules = append(rules, because("Init creates the one file that holds all properties.",
			newRule(allow, "init", area, "file", readFile+" create setattr write map"))...)
	}

	rules = append(rules, because("Since Linux 4.12 this capability is tried before dac_override, which does as well.",
		newRule(dontaudit, "init", "init", "capability", "dac_read_search"))...)

	scratchFolders := []string{"/run", "/tmp", "/var", "/dev/shm"}
	var scratch string
	for _, dir := range scratchFolders {
		if context, found := p.files.Lookup(dir, filecon.Dir); found {
			scratch += " " + domain.Type(context)
		}
	}
	return append(rules, because("The default init.rc mounts /data and each tmpfs, and labels them.",
		newRule(allow, "init", p.fileTypes(filecon.Dir, append(scratchFolders, "/data")...), "dir", "mounton"),
		newRule(allow, "init", scratch, "dir", "relabelto"),
		newRule(allow, scratch, "tmpfs", "filesystem", "associate"))...)
}

func (p *foreign) reloadNeeds() []rule {
	var policyFiles []string
	for _, name := range layout.PolicyFiles {
		policyFiles = append(policyFiles, layout.SearchPath(name)...)
	}
	folders := p.fileTypes(filecon.Dir, layout.Security, layout.Override, layout.InForce)
	records := p.fileTypes(filecon.File, layout.BootAttempts, layout.Accepted)
	published := p.fileTypes(filecon.File, layout.InForce+"/"+layout.FileContexts)
	return because("Init reloads the policy.",
		newRule(allow, "init", p.initialType("security"), "security", "load_policy compute_av compute_create"),
		newRule(allow, "init", p.fileTypes(filecon.File, policyFiles...), "file", readFile),
		newRule(allow, "init", folders, "dir", readFolder+" create write add_name remove_name"),
		newRule(allow, "init", records, "file", readFile+" create write"),
		newRule(allow, "init", published, "file", readFile+" create write rename unlink"))
}

func (p *foreign) serviceNeeds() []rule {
	cgroup := p.kernelType("cgroup2", "/")
	return slices.Concat(
		because("A service's output goes to init through a pipe, for 'initctl log'.",
			newRule(allow, "domain", "init", "fifo_file", "getattr write")),
		because("Each service gets a cgroup of version 2.",
			newRule(allow, "init", cgroup, "dir", readFolder+" create rmdir write add_name remove_name"),
			newRule(allow, "init", cgroup, "file", readFile+" write"),
			newRule(allow, "init", cgroup, "filesystem", "getattr"),
			newRule(allow, cgroup, cgroup, "filesystem", "associate")),
		because("Init signals every process at a shutdown.",
			newRule(allow, "init", "domain", "process", "signal sigkill")),
		because("The Go runtime looks at these, and can do without them.",
			newRule(dontaudit, "init ueventd", p.kernelType("sysfs", hugePageSize), "file", "open read"),
			newRule(dontaudit, "ueventd", cgroup, "dir", "search")))
}

func (p *foreign) ueventdNeeds() []rule {
	contexts := p.fileTypes(filecon.File, layout.InForce+"/"+layout.FileContexts, "/ueventd.rc")
	return because("Init starts ueventd, which reads /sys and creates nodes with their labels.",
		newRule(allow, "init", p.ueventdProgram, "file", readFile+" execute"),
		newRule(allow, "init", "ueventd", "process", "transition"),
		newRule(allow, "ueventd", p.ueventdProgram, "file", "entrypoint read execute map"),
		newRule(allow, "ueventd", contexts, "file", readFile),
		newRule(allow, "ueventd", "sysfs sysfs_type", "file lnk_file", "read"),
		newRule(allow, "ueventd", "dev_type", "chr_file blk_file lnk_file", "getattr"),
		newRule(allow, "ueventd", "ueventd", "process", "setfscreate"))
}

func (p *foreign) suNeeds() []rule {
	var rules []rule
	if !p.HasType(su) {
		rules = append(rules, newRule(declare, su, "", "", ""))
	}
	if !slices.Contains(p.PermissiveTypes(), su) {
		rules = append(rules, newRule(permissive, su, "", "", ""))
	}
	adbd, shell := p.fileTypes(filecon.File, layout.Bin+"/adbd"), p.fileTypes(filecon.File, layout.Bin+"/sh")
	// A userdebug policy keeps su out of the log by itself.
	if p.lacks(dontaudit, su, adbd, "file", "entrypoint") {
		rules = append(rules, newRule(dontaudit, su, all, all, all))
	}
	rules = append(rules, newRule(allow, "init", adbd+" "+shell, "file", readFile+" execute"))
	if p.lacks(allow, "init", su, "process", "transition") {
		rules = append(rules,
			newRule(allow, "init", su, "process", "transition noatsecure siginh rlimitinh signal sigkill"))
	}
	return slices.Concat(
		because("The root shell runs in su, as after 'adb root'. The user variant gets none of this.", rules...),
		because("A program that the root shell starts in another domain keeps its pipes.",
			newRule(allow, "domain", su, "fd", "use"),
			newRule(allow, "domain", su, "fifo_file", "getattr read write")))
}
