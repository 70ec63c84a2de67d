package check

import (
	"cmp"
	"fmt"
	"path"

	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/config/shebang"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/textfile"
)

const rootfsContext = "u:object_r:rootfs:s0"

// programs checks that every service, and every exec command, can start.
func (s *system) programs(config *rc.Config) {
	for _, service := range config.Services {
		s.withLeniency(service, func() { s.program("service "+service.Name, service) })
	}
	for command := range commands(config.Actions, config.Services) {
		if command.Name != "exec" && command.Name != "exec_background" {
			continue
		}
		if service, err := rc.Exec(command.Pos, command.Args); err == nil {
			s.program(command.Name, service)
		}
	}
}

func (s *system) program(subject string, service *rc.Service) {
	s.debugService(subject, service)
	name := service.Args[0]
	if !isFixed(name) {
		return
	}
	file, found := s.files.Open(path.Join("/", name))
	if !found && s.mayAppear(name) {
		return
	}
	if !found && s.getsUpdate(name) {
		s.problems.Notef(service.Pos, "%s starts only in an image that takes updates, such as a disk", subject)
		file.Path = layout.Bin + "/updated"
	} else if err := s.runnable(name); err != nil {
		s.problems.Errorf(service.Pos, "%s cannot start: %v", subject, err)
		return
	}
	if s.policy == nil || s.labels == nil || s.selinuxOff || !isFixed(service.Seclabel) {
		return
	}
	context, err := s.domain(service, file)
	if err != nil {
		s.againstPolicy(service.Pos, "%s cannot start: %v", subject, err)
		return
	}
	switch err := s.transition(s.labelOf(file), context, name); {
	case err == nil:
	case s.permissive:
		s.problems.Warnf(service.Pos, "%s starts only while SELinux is permissive: %v", subject, err)
	default:
		s.againstPolicy(service.Pos, "%s cannot start: %v", subject, err)
	}
}

// getsUpdate reports whether name is the command update, which is added once the system has been checked.
func (s *system) getsUpdate(name string) bool {
	isUpdate := name == layout.Bin+"/update" || name == "/bin/update"
	return isUpdate && (s.policy == nil || s.policy.HasType("updated"))
}

// runnable returns the reason for which the kernel would not run a file of the image.
func (s *system) runnable(name string) error {
	file, found := s.files.Open(path.Join("/", name))
	switch {
	case !found:
		return fmt.Errorf("%s is missing from the system", name)
	case !file.Mode.IsRegular():
		return fmt.Errorf("%s is not a file", name)
	case file.Mode&0o111 == 0:
		return fmt.Errorf("%s is not executable; run chmod +x %s", name, cmp.Or(file.Origin, name))
	}
	interpreter, err := shebang.Interpreter(name, file.Data)
	if interpreter == "" {
		return cmp.Or(err, s.links(name))
	}
	if _, found := s.files.Open(interpreter); !found && !s.mayAppear(interpreter) {
		return shebang.Missing(name, interpreter)
	}
	return s.links(interpreter)
}

// links returns an error if a program lacks a library.
func (s *system) links(name string) error {
	if s.linker == nil {
		return nil
	}
	return s.linker.Check(name)
}

// labelOf returns the label that a file of the image will have.
func (s *system) labelOf(file image.File) string {
	label, ok := s.labels.Lookup(file.Path, filecon.File)
	if !ok {
		return rootfsContext
	}
	return label
}

// domain returns the context that a service would run in, by the rules that init follows.
func (s *system) domain(service *rc.Service, file image.File) (string, error) {
	if service.Seclabel != "" {
		return service.Seclabel, domain.CheckSeclabel(service.Seclabel)
	}
	label := s.labelOf(file)
	context, err := s.policy.Create(domain.Init, label, "process", "")
	if err != nil {
		return "", err
	}
	transition := domain.Transition{Service: service.Name, Program: service.Args[0], Label: label, Domain: context}
	return context, transition.Check()
}

// transition checks the three permissions that the kernel asks for at exec.
func (s *system) transition(label, context, name string) error {
	for _, need := range []struct{ source, target, class, perm string }{
		{domain.Init, label, "file", "execute"},
		{domain.Init, context, "process", "transition"},
		{context, label, "file", "entrypoint"},
	} {
		if s.allows(need.source, need.target, need.class, need.perm) {
			continue
		}
		rule := fmt.Sprintf("%s %s:%s %s", domain.Type(need.source), domain.Type(need.target), need.class, need.perm)
		return fmt.Errorf("%s is labelled %s, and the policy does not allow %s. Add domain_trans(init, %[2]s, %[4]s)",
			name, domain.Type(label), rule, domain.Type(context))
	}
	return nil
}

// allows is true for an invalid context, because that is reported at the line that names it.
func (s *system) allows(source, target, class, perm string) bool {
	verdict, err := s.policy.Check(source, target, class, perm)
	return err != nil || verdict.Allowed || verdict.Permissive
}

// mayAppear reports whether a file that the image lacks could be mounted or made while the system runs.
func (s *system) mayAppear(name string) bool {
	return isWithin(path.Join("/", name), s.runtime)
}

// noteRuntimeFiles records where the commands put files.
func (s *system) noteRuntimeFiles(config *rc.Config) {
	for command := range commands(config.Actions, config.Services) {
		switch command.Name {
		case "copy", "symlink":
			s.runtime[path.Join("/", command.Args[1])] = true
		case "write":
			s.runtime[path.Join("/", command.Args[0])] = true
		case "mount":
			s.runtime[path.Join("/", command.Args[2])] = true
		}
	}
}

func (s *system) firmwareHandler(pos textfile.Pos, name string) {
	if err := s.runnable(name); err != nil && !s.mayAppear(name) {
		s.problems.Errorf(pos, "the firmware handler cannot start: %v", err)
	}
}
