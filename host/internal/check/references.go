package check

import (
	"slices"
	"strings"

	"github.com/seinit/seinit/internal/config/rc"
)

// androidEvents are raised by Android's init, beside those that seinit raises too. A $ stands for any text.
var androidEvents = []string{
	"defaultcrypto", "encrypt", "verity-logging", "userspace-reboot-$", "device-$", "service-exited-$",
}

// mentions holds what the commands of a system name.
type mentions struct{ raised, started, classes names }

// references checks what the lines of a whole system say about each other.
func (s *system) references(config *rc.Config) {
	m := mentions{raised: newNames(ownEvents(config)...), started: newNames(), classes: newNames()}
	hint := ""
	if s.androidInit {
		m.raised = newNames(slices.Concat(ownEvents(config), androidEvents)...)
		if s.has("/system/apex") {
			hint = ", unless an APEX defines it"
		}
	}
	defined := map[string]bool{}
	for _, service := range config.Services {
		defined[service.Name] = true
	}
	for command := range commands(config.Actions, config.Services) {
		verb, name := verbAndObject(command)
		unknown := isFixed(name) && !defined[name]
		switch verb {
		case "mount_all":
			m.raised.add(rc.Mounted)
		case "trigger":
			m.raised.add(name)
		case "class_start", "class_restart":
			m.classes.add(name)
		case "start", "restart", "enable", "exec_start":
			m.started.add(name)
			if unknown {
				s.problems.Errorf(command.Pos, "%s of unknown service %s%s", verb, name, hint)
			}
		case "stop":
			if unknown {
				s.problems.Warnf(command.Pos, "stop of unknown service %s%s", name, hint)
			}
		}
	}
	s.neverRun(config, m)
}

// ownEvents returns the events that init raises with no command.
func ownEvents(config *rc.Config) []string {
	return append(config.LegacyEvents(), rc.EarlyInit, rc.Init, rc.LateInit, rc.Charger, rc.Shutdown)
}

// verbAndObject returns the name of a command and its last argument. It takes "setprop ctl.start x" for "start x".
func verbAndObject(command rc.Command) (verb, object string) {
	if len(command.Args) == 0 {
		return command.Name, ""
	}
	verb, object = command.Name, command.Args[len(command.Args)-1]
	if control, ok := strings.CutPrefix(command.Args[0], "ctl."); ok && verb == "setprop" {
		verb = control
	}
	return verb, object
}

// neverRun warns of the actions and services that nothing triggers or starts.
func (s *system) neverRun(config *rc.Config, m mentions) {
	for _, a := range config.Actions {
		if a.Event != "" && !m.raised.has(a.Event) {
			s.problems.Warnf(a.Pos, "nobody raises the event %s, so this action never runs", a.Event)
		}
	}
	for _, service := range config.Services {
		if service.Disabled || m.started.has(service.Name) || slices.ContainsFunc(service.Classes, m.classes.has) {
			continue
		}
		s.problems.Warnf(service.Pos,
			"nobody starts service %s or its class %s; if it is only started by hand, mark it disabled",
			service.Name, strings.Join(service.Classes, " or "))
	}
}

// names is a set of words. One that refers to a property may turn out to be any that starts as it does.
type names struct{ fixed, prefixes map[string]bool }

func newNames(words ...string) names {
	n := names{map[string]bool{}, map[string]bool{}}
	for _, word := range words {
		n.add(word)
	}
	return n
}

func (n names) add(word string) {
	if prefix, _, varies := strings.Cut(word, "$"); varies {
		n.prefixes[prefix] = true
	} else {
		n.fixed[word] = true
	}
}

func (n names) has(word string) bool {
	for i := range min(len(word), 256) + 1 {
		if n.prefixes[word[:i]] {
			return true
		}
	}
	return n.fixed[word]
}
