package rc

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/seinit/seinit/textfile"
)

// Service is a "service" section. Users and groups are kept as names: they are looked up at each start.
type Service struct {
	Pos  textfile.Pos
	Name string
	// Args is the program and its arguments, which may refer to properties.
	Args []string
	// Lines gives the line on which each option was last set.
	Lines map[string]int
	// Broken says why the service must not start: without a bad line, it would have more rights than meant.
	Broken string

	Classes          []string
	Disabled         bool
	Oneshot          bool
	Override         bool
	Notify           bool
	GentleKill       bool
	Stop             *Stop // nil without stop_timeout
	ShutdownCritical bool
	Critical         *Critical
	RebootOnFailure  string
	RestartPeriod    time.Duration
	Timeout          time.Duration
	OnRestart        []Command

	Seclabel     string
	User         string
	Groups       []string // the first is the primary group
	Capabilities *uint64  // one bit a capability; nil leaves them to the kernel's rules
	Rlimits      []Rlimit
	Priority     *int
	IOPriority   int // as ioprio_set takes it; 0 is unset
	OOMScore     *int
	Memory       Memory

	PIDNamespace   bool
	MountNamespace bool
	NetNamespace   string // the path of one to enter

	Console     string // the path of a terminal
	StdioToKmsg bool
	Sigstop     bool
	Env         []string // NAME=VALUE
	Sockets     []Socket
	Files       []OpenFile
	PIDFiles    []string
}

// Critical says when the failures of a service reboot the system, and into what.
type Critical struct {
	Window time.Duration
	Target string
}

// Stop says how a service is ended: with Signal, and after Timeout with SIGKILL.
type Stop struct {
	Signal  syscall.Signal
	Timeout time.Duration
}

// Memory holds the memory limits of a service. Zero is no limit.
type Memory struct {
	Limit, SoftLimit int64
	Percent          int
	PercentProperty  string
}

// Socket is a socket that init binds in /dev/socket for a service.
type Socket struct {
	Pos                textfile.Pos
	Name               string
	Type               string // stream, dgram or seqpacket
	PassCred, Listen   bool
	Mode               uint32
	User, Group, Label string
}

// OpenFile is a file that init opens for a service.
type OpenFile struct {
	Path        string
	Read, Write bool
}

// DefaultRestartPeriod is also the shortest time from a start that fails to the next.
const DefaultRestartPeriod = 5 * time.Second

const (
	maxServiceName = 92
	maxRepeats     = 256
)

func newService(pos textfile.Pos, words []string) (*Service, error) {
	if len(words) < 2 {
		return nil, errors.New("usage: service NAME PROGRAM [ARG...]")
	}
	// The name ends a property's name.
	name := words[0]
	if len(name) > maxServiceName || !onlyOf(name, "_-.@:") || slices.Contains(strings.Split(name, "."), "") {
		const advice = "use up to %d letters, digits, _ - @ : and single inner dots"
		return nil, fmt.Errorf("bad service name %q: "+advice, name, maxServiceName)
	}
	return &Service{
		Pos: pos, Name: name, Args: words[1:], Lines: map[string]int{},
		Classes: []string{"default"}, RestartPeriod: DefaultRestartPeriod,
	}, nil
}

// Exec returns the nameless service that an exec or exec_background command with these arguments runs.
func Exec(pos textfile.Pos, args []string) (*Service, error) {
	s := &Service{Pos: pos, Args: args, Oneshot: true}
	if i := slices.Index(args, "--"); i >= 0 {
		s.Args = args[i+1:]
		if i > 0 && args[0] != "-" {
			s.Seclabel = args[0]
		}
		if i > 1 {
			s.User, s.Groups = args[1], args[2:i]
		}
	}
	if len(s.Args) == 0 {
		return nil, errors.New("no program follows --")
	}
	return s, nil
}

// confines reports whether an option takes rights away from a service.
func confines(option string) bool {
	switch option {
	case "user", "group", "capabilities", "seclabel", "namespace", "enter_namespace":
		return true
	}
	return false
}

func (s *Service) flag(option string) *bool {
	switch option {
	case "disabled":
		return &s.Disabled
	case "gentle_kill":
		return &s.GentleKill
	case "notify":
		return &s.Notify
	case "oneshot":
		return &s.Oneshot
	case "override":
		return &s.Override
	case "sigstop":
		return &s.Sigstop
	}
	return nil
}

// set applies an option whose arguments have been counted. After an error nothing has changed.
func (s *Service) set(option string, args []string, get Properties) error {
	if flag := s.flag(option); flag != nil {
		*flag = true
		return nil
	}
	if option == "setenv" && len(s.Env) == maxRepeats || option == "file" && len(s.Files) == maxRepeats ||
		option == "rlimit" && len(s.Rlimits) == maxRepeats || option == "socket" && len(s.Sockets) == maxRepeats {
		return fmt.Errorf("a service may have this option at most %d times", maxRepeats)
	}
	next := *s
	if err := next.setValue(option, args, get); err != nil {
		return err
	}
	if next.Console != "" && next.StdioToKmsg {
		return errors.New("console and stdio_to_kmsg exclude each other")
	}
	*s = next
	return nil
}

func (s *Service) setValue(option string, args []string, get Properties) (err error) {
	switch option {
	case "capabilities":
		s.Capabilities = new(uint64)
		*s.Capabilities, err = parseCapabilities(args)
	case "class":
		s.Classes = args
	case "console":
		s.Console = "/dev/console"
		if len(args) > 0 {
			s.Console = "/dev/" + strings.TrimPrefix(args[0], "/dev/")
		}
	case "critical":
		s.Critical, err = parseCritical(args, get)
	case "enter_namespace":
		s.NetNamespace, err = args[1], oneOf(args[0], "net")
	case "file":
		path, expandErr := Expand(args[0], get)
		s.Files = append(s.Files, OpenFile{path, args[1] != "w", args[1] != "r"})
		err = cmp.Or(expandErr, oneOf(args[1], "r", "w", "rw"))
	case "group":
		s.Groups, err = args, notEmpty(args)
	case "ioprio":
		s.IOPriority, err = parseIOPriority(args[0], args[1])
	case "memcg.limit_in_bytes":
		s.Memory.Limit, err = integer[int64](args[0], 0, math.MaxInt64)
	case "memcg.limit_percent":
		s.Memory.Percent, err = integer(args[0], 0, 100)
	case "memcg.limit_property":
		s.Memory.PercentProperty = args[0]
	case "memcg.soft_limit_in_bytes":
		s.Memory.SoftLimit, err = integer[int64](args[0], 0, math.MaxInt64)
	case "namespace":
		for _, kind := range args {
			if err := oneOf(kind, "pid", "mnt"); err != nil {
				return err
			}
		}
		// A PID namespace needs its own /proc.
		s.MountNamespace, s.PIDNamespace = true, s.PIDNamespace || slices.Contains(args, "pid")
	case "oom_score_adjust":
		s.OOMScore = new(int)
		*s.OOMScore, err = integer(args[0], -1000, 1000)
	case "priority":
		s.Priority = new(int)
		*s.Priority, err = integer(args[0], -20, 19)
	case "reboot_on_failure":
		s.RebootOnFailure, err = args[0], checkPowerctl(args[0])
	case "restart_period":
		s.RestartPeriod, err = period(args[0], 0, time.Second)
	case "rlimit":
		var limit Rlimit
		limit, err = ParseRlimit(args[0], args[1], args[2])
		s.Rlimits = append(s.Rlimits, limit)
	case "seclabel":
		s.Seclabel, err = args[0], notEmpty(args)
	case "setenv":
		s.Env, err = append(s.Env, args[0]+"="+args[1]), checkVariable(args[0])
	case "shutdown":
		s.ShutdownCritical, err = true, oneOf(args[0], "critical")
	case "socket":
		return s.addSocket(args)
	case "stdio_to_kmsg":
		s.StdioToKmsg = true
	case "stop_timeout":
		s.Stop, err = parseStop(args)
	case "timeout_period":
		s.Timeout, err = period(args[0], 1, time.Second)
	case "user":
		s.User, err = args[0], notEmpty(args)
	case "writepid":
		s.PIDFiles = args
	default:
		return errors.New("there is no such option")
	}
	return err
}

func (s *Service) addSocket(args []string) (err error) {
	var words [6]string
	copy(words[:], args)
	kind := strings.Split(words[1], "+")
	socket := Socket{
		Name: words[0], Type: kind[0], User: words[3], Group: words[4], Label: words[5],
		PassCred: slices.Contains(kind, "passcred"), Listen: slices.Contains(kind, "listen"),
	}
	onlyDots := func(part string) bool { return strings.Trim(part, ".") == "" }
	switch {
	case !onlyOf(socket.Name, "_-.@:/") || slices.ContainsFunc(strings.Split(socket.Name, "/"), onlyDots):
		return fmt.Errorf("%q is not a name inside /dev/socket", socket.Name)
	case slices.ContainsFunc(s.Sockets, func(other Socket) bool { return other.Name == socket.Name }):
		return fmt.Errorf("the service already has a socket %s", socket.Name)
	}
	if err := oneOf(socket.Type, "stream", "dgram", "seqpacket"); err != nil {
		return err
	}
	for _, suffix := range kind[1:] {
		if err := oneOf(suffix, "passcred", "listen"); err != nil {
			return err
		}
	}
	socket.Mode, err = ParseMode(words[2])
	s.Sockets = append(s.Sockets, socket)
	return err
}

func parseStop(args []string) (*Stop, error) {
	timeout, err := period(args[0], 0, time.Second)
	if err != nil {
		return nil, err
	}
	stop := &Stop{Signal: syscall.SIGTERM, Timeout: timeout}
	if len(args) > 1 {
		stop.Signal, err = ParseSignal(args[1])
	}
	return stop, err
}

func parseCritical(args []string, get Properties) (*Critical, error) {
	args, err := ExpandAll(args, get)
	if err != nil {
		return nil, err
	}
	c := &Critical{4 * time.Minute, "bootloader"}
	for _, arg := range args {
		switch key, value, _ := strings.Cut(arg, "="); {
		case arg == "window=off":
			return nil, nil
		case key == "window":
			c.Window, err = period(value, 0, time.Minute)
			if err != nil {
				return nil, err
			}
		case key == "target" && value != "":
			c.Target = value
		default:
			return nil, fmt.Errorf("%q is neither window=MINUTES nor target=TARGET", arg)
		}
	}
	return c, nil
}
