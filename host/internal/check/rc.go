package check

import (
	"iter"
	"slices"
	"strings"

	"github.com/seinit/seinit/internal/config/domain"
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
			if err := c.checkType(condition.Name, condition.Value); err != nil && condition.Value != "*" {
				c.problems.Warnf(a.Pos, "this action never runs: %v", err)
			}
		}
	}
	for _, s := range services {
		c.withLeniency(s, func() { c.service(s) })
	}
	for command := range commands(actions, services) {
		c.command(command)
	}
	if !c.androidInit {
		c.deviceOwners(commands(actions, services))
	}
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

func (c *checker) command(command rc.Command) {
	c.commandOwners(command)
	if allFixed(command.Args) {
		c.commandValues(command)
	}
}

// commandOwners checks the users, groups and domains that a command names.
func (c *checker) commandOwners(command rc.Command) {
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
}

// commandValues checks a command whose arguments refer to no property.
func (c *checker) commandValues(command rc.Command) {
	pos, args := command.Pos, command.Args
	switch command.Name {
	case "setprop", "wait_for_prop":
		if err := property.Check(args[0], args[1]); err != nil {
			c.problems.Errorf(pos, "%s: %v", command.Name, err)
		} else if err := c.checkType(args[0], args[1]); err != nil {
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
		if args[0] != domain.Init {
			c.problems.Errorf(pos, "setcon can only confirm init's own context, %s", domain.Init)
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
