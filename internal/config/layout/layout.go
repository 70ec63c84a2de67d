// Package layout names the files of a target system that both the host tool and the target rely on.
package layout

import "bytes"

// Paths on the target.
const (
	Init = "/init"
	Bin  = "/system/bin"
	// Variant holds "debug" in a debug image. Anything else, or no file, means the user variant.
	Variant = "/system/etc/variant"
	// ModulesLoad lists the modules for the first stage, one a line, relative to its own folder.
	ModulesLoad = "/lib/modules/modules.load"
	// ModulesLate lists, in the same way, those that init loads once the boot has completed.
	ModulesLate = "/lib/modules/modules.late"
	// Security and Override hold the policy files that replace those in the root folder.
	Security = "/data/security"
	Override = Security + "/current"
	// SignedOverrides, if an image has it, makes init refuse an override that is not signed for that image.
	SignedOverrides = "/system/etc/signed_overrides"
	// InForce holds init's copy of each context file in force. Other programs read these, and so
	// never see an override that init has refused or not yet loaded.
	InForce = "/dev/selinux"
	// RelabelNodes exists while the policy does not let ueventd choose the label of a node that it creates.
	// ueventd cannot find that out by itself, as Android's policies do not let it ask.
	RelabelNodes = InForce + "/relabel_nodes"
	// ResolvConf is written by networkd, and is where /etc/resolv.conf leads.
	ResolvConf = "/run/net/resolv.conf"
)

// The files that make up a policy, in the root folder of an image and in an override.
const (
	Policy           = "sepolicy"
	FileContexts     = "file_contexts"
	PropertyContexts = "property_contexts"
	SeappContexts    = "seapp_contexts"
	MacPermissions   = "mac_permissions.xml"
)

// PolicyFiles lists them, the policy first. A system without apps lacks the last two.
var PolicyFiles = []string{Policy, FileContexts, PropertyContexts, SeappContexts, MacPermissions}

// ContextFiles lists the text files among them.
var ContextFiles = PolicyFiles[1:]

// PolicyGeneration is the property that counts up once new files are in InForce.
const PolicyGeneration = "selinux.policy.generation"

// The properties of a boot whose disk is named by one of its partitions. The bootloader gives the partition's UUID,
// and init adds the kernel's name for the disk if it finds one.
const (
	BootPartUUID = "ro.boot.boot_part_uuid"
	BootDisk     = "ro.boot.boot_disk"
)

// FatalPrefix starts the console line with which init says why the system cannot boot.
const FatalPrefix = "init: cannot boot: "

// Applets are the names that the toolbox answers to. Each is a link to it in Bin.
var Applets = []string{
	"adbd", "chcon", "cmd", "getenforce", "getsebool", "halt", "id", "initctl", "installd", "logcat", "logd", "ls",
	"networkd", "pm", "poweroff", "ps", "randomseed", "reboot", "restart", "restorecon", "run-as", "runcon",
	"secmark", "setenforce", "setsebool", "start", "stop", "timed", "ueventd", "watchdogd", "watchprops", "zygote",
}

// SearchPath lists where the named policy file may be, strongest first.
// The policy itself is never taken from the Security folder.
func SearchPath(name string) []string {
	if name == Policy {
		return []string{Override + "/" + name, "/" + name}
	}
	return []string{Override + "/" + name, Security + "/" + name, "/" + name}
}

// IsDebug reports whether the content of the file Variant makes a system the debug variant.
func IsDebug(variant []byte) bool { return string(bytes.TrimSpace(variant)) == "debug" }
