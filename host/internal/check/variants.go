package check

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/textfile"
)

// debugOnly is in every finding about a line that would stop working once it is shipped.
const debugOnly = "works only in the debug variant"

// shellDomain is unconfined in the debug variant, and nothing can enter it in the user variant.
const shellDomain = "shell"

// shipped reports whether a line is part of the user variant too.
func (s *system) shipped(pos textfile.Pos) bool {
	return s.tree == "" || !strings.HasPrefix(pos.File, filepath.Join(s.tree, tree.DebugDir)+"/")
}

// debugCommands warns of the commands that would make SELinux permissive.
func (s *system) debugCommands(config *rc.Config) {
	if s.androidInit || s.Container {
		return
	}
	for command := range commands(config.Actions, config.Services) {
		if command.StopsEnforcing() && s.shipped(command.Pos) {
			s.problems.Warnf(command.Pos, "%s %s %s: a user image always enforces. "+
				"Remove the line, or move it to a file in the tree's debug folder",
				command.Name, strings.Join(command.Args, " "), debugOnly)
		}
	}
}

// debugService warns of a service that relies on the debug shell's domain.
func (s *system) debugService(subject string, service *rc.Service) {
	isConsole := service.Name == "console" && slices.Contains(service.Classes, "debug")
	if s.androidInit || s.foreign || isConsole || !s.shipped(service.Pos) || !s.needsDebugShell(service) {
		return
	}
	s.problems.Warnf(service.Pos, "%s %s, where it runs unconfined in the domain %s: in a user image it cannot start. "+
		"Give it a domain of its own, or move it to a file in the tree's debug folder", subject, debugOnly, shellDomain)
}

func (s *system) needsDebugShell(service *rc.Service) bool {
	if s.policy == nil || s.labels == nil || s.Container {
		return false
	}
	// A policy of the user's may have made a confined domain of it.
	isConfined := !s.policy.HasAttribute(shellDomain, "unconfineddomain")
	if isConfined && s.allows(domain.Init, "u:r:"+shellDomain+":s0", "process", "transition") {
		return false
	}
	if service.Seclabel != "" {
		return domain.Type(service.Seclabel) == shellDomain
	}
	file, found := s.files.Open(filepath.Join("/", service.Args[0]))
	if !found {
		return false
	}
	context, _ := s.domain(service, file) // program reports the error
	staysInInit := context == domain.Init && domain.Type(s.labelOf(file)) == "shell_exec"
	return domain.Type(context) == shellDomain || s.user && staysInInit
}
