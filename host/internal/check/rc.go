package check

import (
	"iter"
	"slices"
	"strings"

	"github.com/seinit/seinit/internal/config/fstab"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/property"
	"github.com/seinit/seinit/textfile"
)

// isFixed reports whether a word means the same whatever the properties are.
func isFixed(word string) bool { return !strings.Contains(word, "$") }

func allFixed(words []string) bool { return isFixed(strings.Join(words, "")) }

func commands(actions []*rc.Action, services []*rc.Service) iter.Seq[rc.Command] {
	var all []rc.Command
	for _, a := range actions {
		all = append(all, a.Commands...)
	}
	for _, s := range services {
		all = append(all, s.OnRestart...)
	}
	return slices.Values(all)
}

// optionPos returns the line of one of a service's options, or else of its heading.
func optionPos(s *rc.Service, option string) textfile.Pos {
	if line, ok := s.Lines[option]; ok {
		return textfile.Pos{File: s.Pos.File, Line: line}
	}
	return s.Pos
}

// definitions checks each line by itself.
func (c *checker) definitions(actions []*rc.Action, services []*rc.Service) {
	for _, a := range actions {
		for _, condition := range a.Conditions {
			if err := c.typeOf(condition.Name, condition.Value); err != nil && condition.Value != "*" {
				c.problems.Warnf(a.Pos, "this action never runs: %v", err)
			}
		}
	}
	for _, s := range services {
		c.service(s)
	}
	for command := range commands(actions, services) {
		c.command(command)
	}
	c.deviceOwners(commands(actions, services))
}

func (c *checker) service(s *rc.Service) {
	c.owner(optionPos(s, "user"), s.User)
	c.owner(optionPos(s, "group"), "", s.Groups...)
	c.context(optionPos(s, "seclabel"), s.Seclabel)
	for _, socket := range s.Sockets {
		c.owner(socket.Pos, socket.User, socket.Group)
		c.context(socket.Pos, socket.Label)
	}
}

func (c *checker) duplicates(services []*rc.Service) {
	first := map[string]textfile.Pos{}
	for _, s := range services {
		if pos, defined := first[s.Name]; defined && !s.Override {
			c.problems.Errorf(s.Pos, "service %s is already defined at %s; add the option override to replace it", s.Name, pos)
		} else {
			first[s.Name] = s.Pos
		}
	}
}

func (c *checker) command(command rc.Command) {
	pos, args := command.Pos, command.Args
	switch command.Name {
	case "chown":
		c.owner(pos, args[0], args[1:len(args)-1]...)
	case "mkdir":
		if len(args) > 2 {
			c.owner(pos, args[2], args[3:]...)
		}
	case "exec", "exec_background":
		if s, err := rc.Exec(pos, args); err == nil {
			c.service(s)
		}
	}
	if !allFixed(args) {
		return
	}
	switch command.Name {
	case "setprop", "wait_for_prop":
		if err := property.Check(args[0], args[1]); err != nil {
			c.problems.Errorf(pos, "%s: %v", command.Name, err)
		} else if err := c.typeOf(args[0], args[1]); err != nil {
			c.problems.Errorf(pos, "%s: %v", command.Name, err)
		}
	case "setsebool":
		if c.policy == nil {
			break
		}
		if _, ok := c.policy.Booleans()[args[0]]; !ok {
			c.againstPolicy(pos, "the policy has no boolean %s", args[0])
		}
	case "setcon":
		if args[0] != initContext {
			c.problems.Errorf(pos, "setcon can only confirm init's own context, %s", initContext)
		}
	case "mount":
		if e, err := fstab.ParseMount(args); err != nil {
			c.problems.Errorf(pos, "mount: %v", err)
		} else {
			c.mountContexts(pos, e.Options)
			if warning := e.StrayWarning(); warning != "" {
				c.problems.Warnf(pos, "mount: %s", warning)
			}
		}
	case "mount_all", "umount_all", "swapon_all":
		if _, err := fstab.ParseSelection(args); err != nil {
			c.problems.Errorf(pos, "%s: %v", command.Name, err)
		}
	}
}

// references checks what the lines of a whole system say about each other.
func (c *checker) references(config *rc.Config) {
	services := map[string]bool{}
	for _, s := range config.Services {
		services[s.Name] = true
	}
	raised, started, classes := newNames(rc.EarlyInit, rc.Init, rc.LateInit, rc.Charger, rc.Shutdown), newNames(), newNames()
	for _, event := range config.LegacyEvents() {
		raised.add(event)
	}
	for command := range commands(config.Actions, config.Services) {
		if command.Name == "mount_all" {
			raised.add(rc.Mounted)
		}
		if len(command.Args) == 0 {
			continue
		}
		verb, name := command.Name, command.Args[len(command.Args)-1]
		if control, ok := strings.CutPrefix(command.Args[0], "ctl."); ok && verb == "setprop" {
			verb = control
		}
		switch verb {
		case "trigger":
			raised.add(name)
		case "class_start", "class_restart":
			classes.add(name)
		case "start", "restart", "enable", "exec_start":
			started.add(name)
			if isFixed(name) && !services[name] {
				c.problems.Errorf(command.Pos, "%s of unknown service %s", verb, name)
			}
		case "stop":
			if isFixed(name) && !services[name] {
				c.problems.Warnf(command.Pos, "stop of unknown service %s", name)
			}
		}
	}
	for _, a := range config.Actions {
		if a.Event != "" && !raised.has(a.Event) {
			c.problems.Warnf(a.Pos, "nobody raises the event %s, so this action never runs", a.Event)
		}
	}
	for _, s := range config.Services {
		if !s.Disabled && !started.has(s.Name) && !slices.ContainsFunc(s.Classes, classes.has) {
			c.problems.Warnf(s.Pos, "nobody starts service %s or its class %s; if it is only started by hand, mark it disabled",
				s.Name, strings.Join(s.Classes, " or "))
		}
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
