package why

import (
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/macro"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/filecon"
)

// place is where files get a fallback type, and what a type of their own needs there.
type place struct {
	root       string
	filesystem string // set where genfscon gives the labels
	typeName   string // a format for the name of a new type
	attributes string // those that the policy lacks are left out
	// private is a macro that declares the type, for all that a domain creates here.
	private string
}

// places goes by Android's names for the fallback types, which the default policy shares.
var places = map[string]place{
	"device":        {"/dev", "", "%s_device", "dev_type", ""},
	"block_device":  {"/dev", "", "%s_block_device", "dev_type", ""},
	"socket_device": {"/dev/socket", "", "%s_socket", "file_type", ""},

	"sysfs":                 {"/sys", "sysfs", "sysfs_%s", "fs_type sysfs_type", ""},
	"proc":                  {"/proc", "proc", "proc_%s", "fs_type proc_type", ""},
	"proc_net":              {"/proc", "proc", "proc_net_%s", "fs_type proc_type proc_net_type", ""},
	"debugfs":               {"/sys/kernel/debug", "debugfs", "debugfs_%s", "fs_type debugfs_type", ""},
	"debugfs_tracing_debug": {"/sys/kernel/tracing", "tracefs", "debugfs_%s", "fs_type debugfs_type tracefs_type", ""},

	"system_data_file":      {"/data", "", "%s_data_file", "file_type data_file_type core_data_file_type", ""},
	"system_data_root_file": {"/data", "", "%s_data_file", "file_type data_file_type core_data_file_type", ""},
	"vendor_data_file":      {"/data/vendor", "", "%s_data_file", "file_type data_file_type", ""},
	"mnt_vendor_file":       {"/mnt/vendor", "", "%s_mnt_file", "file_type", ""},
	"metadata_file":         {"/metadata", "", "%s_metadata_file", "file_type", ""},

	"run_file": {"/run", "", "%s_run_file", "file_type", "use_run"},
	"var_file": {"/var", "", "%s_var_file", "file_type", "use_var"},
	"tmp_file": {"/tmp", "", "%s_tmp_file", "file_type", "use_tmp"},
	"shm_file": {"/dev/shm", "", "%s_tmp_file", "file_type", "use_tmp"},
	"tmpfs":    {"", "", "%s_tmp_file", "file_type", "use_tmp"},

	"shared_run_dir": {"/run", "", "%s_run_file", "file_type", "use_run"},
	"shared_var_dir": {"/var", "", "%s_var_file", "file_type", "use_var"},
	"shared_tmp_dir": {"/tmp", "", "%s_tmp_file", "file_type", "use_tmp"},
	"shared_shm_dir": {"/dev/shm", "", "%s_tmp_file", "file_type", "use_tmp"},

	"system_file": {"/system", "", "%s_file", "file_type system_file_type", ""},
	"vendor_file": {"/vendor", "", "%s_file", "file_type vendor_file_type", ""},
	"rootfs":      {"/", "", "%s_file", "file_type", ""},
	"unlabeled":   {},
}

// classTypes gives Android's type for the folders of a class of device in /sys. Each board labels its own with it.
var classTypes = map[string]string{
	"backlight": "sysfs_leds", "extcon": "sysfs_extcon", "leds": "sysfs_leds", "net": "sysfs_net",
	"power_supply": "sysfs_batteryinfo", "rtc": "sysfs_rtc", "wakeup": "sysfs_wakeup",
}

var classFolder = regexp.MustCompile(`^(/sys/devices/.*/(backlight|extcon|leds|net|power_supply|rtc|wakeup))/[^/]+`)

func mayNeedLabel(typ string) bool {
	_, hasPlace := places[typ]
	return hasPlace || strings.HasSuffix(typ, "default_prop") || serviceKinds[typ].file != ""
}

var (
	plainPath = regexp.MustCompile(`^[\w./:@,+=-]+$`)
	notInPath = regexp.MustCompile(`[^\w./:@,+=-]+`)
	ofProcess = regexp.MustCompile(`^/(\d+|self|thread-self)(/task/\d+)?/`)
)

var fileKinds = map[string]filecon.Kind{
	"file": filecon.File, "dir": filecon.Dir, "lnk_file": filecon.Symlink, "chr_file": filecon.CharDevice,
	"blk_file": filecon.BlockDevice, "sock_file": filecon.Socket, "fifo_file": filecon.FIFO,
}

// within returns the need's path as a genfscon statement has it, or "" if it is not known.
func (at place) within(n need) string {
	file := strings.Replace(n.path, "/sys/kernel/debug/tracing/", "/sys/kernel/tracing/", 1)
	inner, ok := strings.CutPrefix(file, at.root+"/")
	if !ok || at.filesystem == "" {
		return ""
	}
	if at.filesystem == "proc" {
		return ofProcess.ReplaceAllString("/"+inner, "/")
	}
	return "/" + inner
}

// labelOf returns the type that the policy gives to the need's path, and the file that says so.
func (a *adviser) labelOf(n need, at place) (typ, file string) {
	if inner := at.within(n); inner != "" {
		context, _ := a.policy.GenfsContext(at.filesystem, inner, n.class)
		if typ := domain.Type(context); typ != "" && !mayNeedLabel(typ) {
			return typ, "genfs_contexts"
		}
	}
	// What a process makes in memory has no line of its own, and neither has /proc.
	if n.path == "" || a.files == nil || n.target == "tmpfs" || at.filesystem == "proc" {
		return "", ""
	}
	context, _ := a.files.Lookup(n.path, fileKinds[n.class])
	typ = domain.Type(context)
	// Of the other fallback types, only that of a place further in shows a stale label, as /data/vendor does in /data.
	isFurtherIn := at.filesystem == "" && strings.HasPrefix(places[typ].root, at.root+"/")
	if mayNeedLabel(typ) && n.target != "unlabeled" && !isFurtherIn {
		return "", ""
	}
	return typ, layout.FileContexts
}

// isShared reports whether a folder is, or may be, one that holds the files of others too.
func (a *adviser) isShared(n need, at place) bool {
	if n.name == "" || n.name == "/" || n.name == path.Base(at.root) || n.ino == "1" || n.ino == "2" {
		return true
	}
	if at.filesystem != "" {
		return slices.Contains(strings.Fields("block bus class devices firmware fs kernel module net platform "+
			"sys system virtual vm"), n.name)
	}
	return a.isMentioned(n.name, at)
}

// isMentioned reports whether a line of file_contexts under the place has the name as a part of its path.
func (a *adviser) isMentioned(name string, at place) bool {
	return a.files != nil && slices.ContainsFunc(a.files.All(), func(r filecon.Rule) bool {
		parts := strings.FieldsFunc(r.Pattern, func(c rune) bool { return strings.ContainsRune("/(|)", c) })
		return strings.HasPrefix(r.Pattern, at.root) && slices.Contains(parts, macro.Pattern(name))
	})
}
