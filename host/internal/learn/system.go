package learn

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/macro"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/policydb"
)

// system is all that the decisions need to know of a tree.
type system struct {
	policy *policydb.Policy
	labels *filecon.Rules
	book   *macro.Book
	// forbids returns the place of a neverallow that forbids an access, or "".
	forbids func(macro.Access) string
	// open returns a file of the image.
	open func(name string) (image.File, bool)
	// services holds the exec commands too, as oneshots with no name.
	services []*rc.Service
	// made holds the paths that rc commands make, and says whether each is a folder.
	made map[string]bool
	// learning names the domains whose policy is being written.
	learning []string
}

// confined is a domain, with the services that run in it.
type confined struct {
	name     string
	services []*rc.Service
}

// daemon reports whether any of the domain's services stays up.
func (c *confined) daemon() bool {
	return slices.ContainsFunc(c.services, func(s *rc.Service) bool { return !s.Oneshot })
}

// namedLike reports whether a folder has the name of the domain, of a service or of a program.
func (c *confined) namedLike(dir string) bool {
	name := macro.Identifier(path.Base(dir))
	return name == c.name || slices.ContainsFunc(c.services, func(s *rc.Service) bool {
		return name == macro.Identifier(s.Name) || name == macro.Identifier(path.Base(s.Args[0]))
	})
}

func (s *system) addCommand(c rc.Command) {
	switch c.Name {
	case "exec", "exec_background":
		if service, err := rc.Exec(c.Pos, c.Args); err == nil {
			s.services = append(s.services, service)
		}
	case "mkdir", "write":
		s.made[path.Join("/", c.Args[0])] = c.Name == "mkdir"
	case "copy", "copy_per_line", "symlink":
		s.made[path.Join("/", c.Args[1])] = false
	}
}

// provided reports whether a path exists, with its label, before a service makes it.
func (s *system) provided(name string) (found, folder bool) {
	if folder, found := s.made[name]; found {
		return true, folder
	}
	file, found := s.open(name)
	hidden := strings.HasPrefix(name, "/data/") || strings.HasPrefix(name, "/dev/") // by what is mounted there
	return found && !hidden, found && !hidden && file.Mode.IsDir()
}

var kinds = map[string]filecon.Kind{
	"dir": filecon.Dir, "file": filecon.File, "lnk_file": filecon.Symlink, "sock_file": filecon.Socket,
	"fifo_file": filecon.FIFO, "chr_file": filecon.CharDevice, "blk_file": filecon.BlockDevice,
}

// typeOf returns the type that file_contexts gives to a path of some class.
func (s *system) typeOf(name, class string) string {
	context, found := s.labels.Lookup(name, kinds[class])
	if !found {
		return "rootfs"
	}
	return domain.Type(context)
}

func processContext(name string) string { return "u:r:" + name + ":s0" }
func objectContext(typ string) string   { return "u:object_r:" + typ + ":s0" }

// allows is false for a type that the policy lacks.
func (s *system) allows(a macro.Access) bool {
	target := objectContext(a.Target)
	if s.policy.HasAttribute(a.Target, "domain") {
		target = processContext(a.Target)
	}
	verdict, err := s.policy.Check(processContext(a.Source), target, a.Class, a.Perm)
	return err == nil && verdict.Allowed
}

// denies reports whether an enforcing kernel would log the event as a denial.
func (s *system) denies(e event) bool {
	verdict, err := s.policy.Check(e.sourceContext, e.targetContext, e.Class, e.Perm)
	return err != nil || !verdict.Allowed && verdict.Audited
}

// program returns the file that a service runs.
func (s *system) program(service *rc.Service) (image.File, bool) {
	return s.open(path.Join("/", service.Args[0]))
}

// domainOf returns the domain that a service would run in, or "" if it has none.
func (s *system) domainOf(service *rc.Service) string {
	if service.Seclabel != "" {
		if s.policy.CheckContext(service.Seclabel) != nil {
			return ""
		}
		return domain.Type(service.Seclabel)
	}
	file, found := s.program(service)
	if !found {
		return ""
	}
	context, err := s.policy.Create(domain.Init, objectContext(s.typeOf(file.Path, "file")), "process", "")
	// Only a debug system lets sh go to the shell's domain.
	if err != nil || context == domain.Init || domain.Type(context) == "shell" {
		return ""
	}
	return domain.Type(context)
}

// confined returns a domain with its services.
func (s *system) confined(name string) *confined {
	c := &confined{name: name}
	for _, service := range s.services {
		if s.domainOf(service) == name {
			c.services = append(c.services, service)
		}
	}
	return c
}

func (s *system) isLearnt(name string) bool { return slices.Contains(s.learning, name) }

// title names a service or an exec command in a message.
func title(service *rc.Service) string {
	if service.Name == "" {
		return fmt.Sprintf("exec %s", service.Args[0])
	}
	return "service " + service.Name
}
