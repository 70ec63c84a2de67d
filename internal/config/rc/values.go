package rc

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/textfile"
)

// Rlimit is a resource limit, with the kernel's number for the resource.
type Rlimit struct {
	Resource   int
	Soft, Hard uint64
}

// The kernel's names, in the order of its numbers.
var (
	resources = strings.Fields(`cpu fsize data stack core rss nproc nofile memlock as locks sigpending msgqueue
		nice rtprio rttime`)

	capabilities = strings.Fields(`CHOWN DAC_OVERRIDE DAC_READ_SEARCH FOWNER FSETID KILL SETGID SETUID SETPCAP
		LINUX_IMMUTABLE NET_BIND_SERVICE NET_BROADCAST NET_ADMIN NET_RAW IPC_LOCK IPC_OWNER SYS_MODULE SYS_RAWIO
		SYS_CHROOT SYS_PTRACE SYS_PACCT SYS_ADMIN SYS_BOOT SYS_NICE SYS_RESOURCE SYS_TIME SYS_TTY_CONFIG MKNOD LEASE
		AUDIT_WRITE AUDIT_CONTROL SETFCAP MAC_OVERRIDE MAC_ADMIN SYSLOG WAKE_ALARM BLOCK_SUSPEND AUDIT_READ PERFMON
		BPF CHECKPOINT_RESTORE`)
)

// CapabilityNames lists the capabilities by their numbers, without the prefix CAP_.
func CapabilityNames() []string { return slices.Clone(capabilities) }

// ParseRlimit reads the arguments of setrlimit and rlimit. A resource is a number, or a name such as
// nofile or RLIMIT_NOFILE; a limit is a number, -1 or unlimited.
func ParseRlimit(resource, soft, hard string) (Rlimit, error) {
	name := strings.TrimPrefix(strings.TrimPrefix(strings.ToLower(resource), "rlimit_"), "rlim_")
	r := Rlimit{Resource: slices.Index(resources, name)}
	var err error
	if r.Resource < 0 {
		r.Resource, err = integer(resource, 0, len(resources)-1)
		if err != nil {
			return r, fmt.Errorf("unknown resource %q", resource)
		}
	}
	r.Soft, err = parseLimit(soft)
	if err != nil {
		return r, err
	}
	r.Hard, err = parseLimit(hard)
	if err == nil && r.Soft > r.Hard {
		err = fmt.Errorf("the soft limit %s is above the hard limit %s", soft, hard)
	}
	return r, err
}

func parseLimit(s string) (uint64, error) {
	if s == "unlimited" || s == "-1" {
		return math.MaxUint64, nil
	}
	n, err := strconv.ParseUint(s, 10, 64)
	if err != nil {
		return 0, fmt.Errorf("limit %q is neither a number nor unlimited", s)
	}
	return n, nil
}

// ParseMode reads octal permission bits.
func ParseMode(s string) (uint32, error) {
	n, err := strconv.ParseUint(s, 8, 12)
	if err != nil {
		return 0, fmt.Errorf("mode %q is not an octal number up to 7777", s)
	}
	return uint32(n), nil
}

// ParseSignal reads a signal: a name such as HUP or SIGHUP, or a number.
func ParseSignal(word string) (syscall.Signal, error) {
	const highest = 64
	if sig := unix.SignalNum("SIG" + strings.TrimPrefix(strings.ToUpper(word), "SIG")); sig != 0 {
		return sig, nil
	}
	n, err := integer(word, 1, highest)
	if err != nil {
		return 0, fmt.Errorf("%q is not a signal: give a name such as HUP, or a number from 1 to %d", word, highest)
	}
	return syscall.Signal(n), nil
}

func parseCapabilities(names []string) (set uint64, err error) {
	for _, name := range names {
		bit := slices.Index(capabilities, strings.TrimPrefix(name, "CAP_"))
		if bit < 0 {
			return 0, fmt.Errorf("unknown capability %q; names look like NET_ADMIN", name)
		}
		set |= 1 << bit
	}
	return set, nil
}

func parseIOPriority(class, level string) (int, error) {
	classes := []string{"rt", "be", "idle"}
	if err := oneOf(class, classes...); err != nil {
		return 0, err
	}
	const classShift = 13
	n, err := integer(level, 0, 7)
	return (slices.Index(classes, class)+1)<<classShift | n, err
}

func integer[T int | int64](s string, lowest, highest T) (T, error) {
	n, err := strconv.ParseInt(s, 10, 64)
	if err != nil || n < int64(lowest) || n > int64(highest) {
		return 0, fmt.Errorf("%q is not a whole number from %d to %d", s, lowest, highest)
	}
	return T(n), nil
}

func period(s string, lowest int, unit time.Duration) (time.Duration, error) {
	const tenYears = 10 * 365 * 24 * time.Hour
	n, err := integer(s, lowest, int(tenYears/unit))
	return time.Duration(n) * unit, err
}

func oneOf(word string, choices ...string) error {
	if !slices.Contains(choices, word) {
		return fmt.Errorf("found %q where %s should be", word, strings.Join(choices, " or "))
	}
	return nil
}

func notEmpty(args []string) error {
	if slices.Contains(args, "") {
		return errors.New("an argument is empty")
	}
	return nil
}

func checkPowerctl(value string) error {
	verb, _, _ := strings.Cut(value, ",")
	return oneOf(verb, "shutdown", "reboot")
}

func checkVariable(name string) error {
	if name == "" || strings.Contains(name, "=") {
		return fmt.Errorf("%q cannot name an environment variable", name)
	}
	return nil
}

// checkArguments finds what is wrong with a command before it runs.
// A value that comes from a property is checked only then; a flag cannot come from one.
func checkArguments(command string, args []string) (err error) {
	switch {
	case command == "restart" && len(args) == 2:
		err = oneOf(args[0], "--only-if-running")
	case command == "class_restart" && len(args) == 2:
		err = oneOf(args[0], "--only-enabled")
	case command == "readahead" && len(args) == 2:
		err = oneOf(args[1], "--fully")
	case command == "mkdir" && len(args) > 4:
		err = fmt.Errorf("%q follows the group", args[4])
	case command == "exec", command == "exec_background":
		_, err = Exec(textfile.Pos{}, args)
	case command == "export":
		err = checkVariable(args[0])
	case slices.ContainsFunc(args, func(arg string) bool { return strings.Contains(arg, "${") }):
	case command == "chmod":
		_, err = ParseMode(args[0])
	case command == "mkdir" && len(args) > 1:
		_, err = ParseMode(args[1])
	case command == "setrlimit":
		_, err = ParseRlimit(args[0], args[1], args[2])
	case command == "powerctl":
		err = checkPowerctl(args[0])
	case command == "setenforce":
		err = oneOf(args[0], "0", "1")
	}
	return err
}
