package rc

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
)

// Keyword describes a command or a service option.
type Keyword struct {
	Name string
	// Usage shows the arguments.
	Usage string
	// Skipped names the Android feature that the word belongs to. Such a word parses and does nothing.
	Skipped string

	min, max int
}

const many = math.MaxInt

// Commands lists every command, sorted by name.
func Commands() []Keyword { return sorted(commands) }

// Options lists every service option, sorted by name.
func Options() []Keyword { return sorted(options) }

func sorted(table map[string]Keyword) []Keyword {
	return slices.SortedFunc(maps.Values(table), func(a, b Keyword) int { return strings.Compare(a.Name, b.Name) })
}

func index(keywords []Keyword) map[string]Keyword {
	table := make(map[string]Keyword, len(keywords))
	for _, k := range keywords {
		table[k.Name] = k
	}
	return table
}

func (k Keyword) checkCount(args []string) error {
	switch {
	case len(args) < k.min:
		return fmt.Errorf("too few arguments; usage: %s %s", k.Name, k.Usage)
	case k.max == 0 && len(args) > 0:
		return fmt.Errorf("%s takes no arguments", k.Name)
	case len(args) > k.max:
		return fmt.Errorf("too many arguments; usage: %s %s", k.Name, k.Usage)
	}
	return nil
}

const execUsage = "[SECLABEL [USER [GROUP...]]] -- PROGRAM [ARG...]"

var commands = index([]Keyword{
	{"chdir", "DIR", "", 1, 1},
	{"chmod", "MODE PATH", "", 2, 2},
	{"chown", "USER [GROUP] PATH", "", 2, 3},
	{"chroot", "DIR", "", 1, 1},
	{"class_reset", "CLASS", "", 1, 1},
	{"class_restart", "[--only-enabled] CLASS", "", 1, 2},
	{"class_start", "CLASS", "", 1, 1},
	{"class_stop", "CLASS", "", 1, 1},
	{"copy", "FROM TO", "", 2, 2},
	{"copy_per_line", "FROM TO", "", 2, 2},
	{"domainname", "NAME", "", 1, 1},
	{"enable", "SERVICE", "", 1, 1},
	{"exec", execUsage, "", 1, many},
	{"exec_background", execUsage, "", 1, many},
	{"exec_start", "SERVICE", "", 1, 1},
	{"export", "NAME VALUE", "", 2, 2},
	{"hostname", "NAME", "", 1, 1},
	{"ifup", "INTERFACE", "", 1, 1},
	{"insmod", "[-f] PATH [PARAMETER...]", "", 1, many},
	{"load_exports", "PATH", "", 1, 1},
	{"load_persist_props", "", "", 0, 0},
	{"loglevel", "LEVEL", "", 1, 1},
	{"mkdir", "PATH [MODE [USER [GROUP]]]", "", 1, 6},
	{"mount", "TYPE SOURCE DIR [FLAG...] [OPTIONS]", "", 3, many},
	{"mount_all", "[FSTAB] [--early|--late]", "", 0, many},
	{"powerctl", "shutdown|reboot[,REASON]", "", 1, 1},
	{"readahead", "PATH [--fully]", "", 1, 2},
	{"restart", "[--only-if-running] SERVICE", "", 1, 2},
	{"restorecon", "[FLAG...] PATH...", "", 1, many},
	{"restorecon_recursive", "[FLAG...] PATH...", "", 1, many},
	{"rm", "PATH", "", 1, 1},
	{"rmdir", "DIR", "", 1, 1},
	{"setcon", "CONTEXT", "", 1, 1},
	{"setenforce", "0|1", "", 1, 1},
	{"setkey", "TABLE INDEX VALUE", "", 3, 3},
	{"setprop", "NAME VALUE", "", 2, 2},
	{"setrlimit", "RESOURCE SOFT HARD", "", 3, 3},
	{"setsebool", "NAME VALUE", "", 2, 2},
	{"start", "SERVICE", "", 1, 1},
	{"stop", "SERVICE", "", 1, 1},
	{"swapoff", "PATH", "", 1, 1},
	{"swapon_all", "[FSTAB]", "", 0, 1},
	{"symlink", "TARGET PATH", "", 2, 2},
	{"sysclktz", "MINUTES_WEST", "", 1, 1},
	{"trigger", "EVENT", "", 1, 1},
	{"umount", "DIR", "", 1, 1},
	{"umount_all", "[FSTAB]", "", 0, 1},
	{"wait", "PATH [SECONDS]", "", 1, 2},
	{"wait_for_prop", "NAME VALUE", "", 2, 2},
	{"write", "PATH TEXT", "", 2, 2},

	{"bootchart", "start|stop", "boot charts", 1, 1},
	{"bootchart_init", "", "boot charts", 0, 0},
	{"class_reset_post_data", "CLASS", "disk encryption", 1, 1},
	{"class_start_post_data", "CLASS", "disk encryption", 1, 1},
	{"device", "PATH MODE USER GROUP", "older releases", 4, 4},
	{"enter_default_mount_ns", "", "APEX", 0, 0},
	{"init_user0", "", "file encryption", 0, 0},
	{"installkey", "DIR", "file encryption", 1, 1},
	{"interface_restart", "NAME", "HAL interfaces", 1, 1},
	{"interface_start", "NAME", "HAL interfaces", 1, 1},
	{"interface_stop", "NAME", "HAL interfaces", 1, 1},
	{"load_all_props", "", "older releases", 0, 0},
	{"load_system_props", "", "older releases", 0, 0},
	{"mark_post_data", "", "userspace reboot", 0, 0},
	{"parse_apex_configs", "", "APEX", 0, 0},
	{"perform_apex_config", "[--bootstrap]", "APEX", 0, 1},
	{"remount_userdata", "", "userspace reboot", 0, 0},
	{"setusercryptopolicies", "DIR", "file encryption", 1, 1},
	{"update_linker_config", "", "APEX", 0, 0},
	{"verity_load_state", "", "verified boot", 0, 0},
	{"verity_update_state", "", "verified boot", 0, 0},
})

var options = index([]Keyword{
	{"capabilities", "[CAPABILITY...]", "", 0, many},
	{"class", "CLASS...", "", 1, many},
	{"console", "[DEVICE]", "", 0, 1},
	{"critical", "[window=MINUTES|off] [target=TARGET]", "", 0, 2},
	{"disabled", "", "", 0, 0},
	{"enter_namespace", "net PATH", "", 2, 2},
	{"file", "PATH r|w|rw", "", 2, 2},
	{"gentle_kill", "", "", 0, 0},
	{"group", "GROUP [GROUP...]", "", 1, 33},
	{"ioprio", "rt|be|idle LEVEL", "", 2, 2},
	{"memcg.limit_in_bytes", "BYTES", "", 1, 1},
	{"memcg.limit_percent", "PERCENT", "", 1, 1},
	{"memcg.limit_property", "PROPERTY", "", 1, 1},
	{"memcg.soft_limit_in_bytes", "BYTES", "", 1, 1},
	{"namespace", "pid|mnt [pid|mnt]", "", 1, 2},
	{"notify", "", "", 0, 0},
	{"oneshot", "", "", 0, 0},
	{"onrestart", "COMMAND [ARG...]", "", 1, many},
	{"oom_score_adjust", "SCORE", "", 1, 1},
	{"override", "", "", 0, 0},
	{"priority", "NICE", "", 1, 1},
	{"reboot_on_failure", "shutdown|reboot[,REASON]", "", 1, 1},
	{"restart_period", "SECONDS", "", 1, 1},
	{"rlimit", "RESOURCE SOFT HARD", "", 3, 3},
	{"seclabel", "CONTEXT", "", 1, 1},
	{"setenv", "NAME VALUE", "", 2, 2},
	{"shutdown", "critical", "", 1, 1},
	{"sigstop", "", "", 0, 0},
	{"socket", "NAME TYPE MODE [USER [GROUP [CONTEXT]]]", "", 3, 6},
	{"stdio_to_kmsg", "", "", 0, 0},
	{"stop_timeout", "SECONDS [SIGNAL]", "", 1, 2},
	{"timeout_period", "SECONDS", "", 1, 1},
	{"user", "USER", "", 1, 1},
	{"writepid", "PATH...", "", 1, many},

	{"capability", "[CAPABILITY...]", "older releases", 0, many},
	{"interface", "NAME INSTANCE", "HAL interfaces", 2, 2},
	{"keycodes", "CODE...", "keychords", 1, many},
	{"memcg.swappiness", "VALUE", "version 1 cgroups", 1, 1},
	{"shared_kallsyms", "", "kernel tracing", 0, 0},
	{"task_profiles", "PROFILE...", "task profiles", 1, many},
	{"updatable", "", "APEX", 0, 0},
})
