package check

import (
	"bytes"
	"cmp"
	"fmt"
	"path"
	"strings"

	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/textfile"
)

const (
	initContext   = "u:r:init:s0"
	rootfsContext = "u:object_r:rootfs:s0"
)

// programs checks that every service, and every exec command, can start.
func (s *system) programs(config *rc.Config) {
	for _, service := range config.Services {
		s.program("service "+service.Name, service)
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
	name := service.Args[0]
	if !isFixed(name) {
		return
	}
	file, found := s.image.Open(path.Join("/", name))
	if !found && s.mayAppear(name) {
		return
	}
	if err := s.runnable(name); err != nil {
		s.problems.Errorf(service.Pos, "%s cannot start: %v", subject, err)
		return
	}
	if s.policy == nil || s.labels == nil || s.selinuxOff || !isFixed(service.Seclabel) {
		return
	}
	domain, err := s.domain(service, file)
	if err != nil {
		s.againstPolicy(service.Pos, "%s cannot start: %v", subject, err)
	} else if err = s.transition(s.labelOf(file), domain, name); err != nil && s.permissive {
		s.problems.Warnf(service.Pos, "%s starts only while SELinux is permissive: %v", subject, err)
	} else if err != nil {
		s.againstPolicy(service.Pos, "%s cannot start: %v", subject, err)
	}
}

// runnable returns the reason for which the kernel would not run a file of the image.
func (s *system) runnable(name string) error {
	file, found := s.image.Open(path.Join("/", name))
	switch {
	case !found:
		return fmt.Errorf("%s is missing from the system", name)
	case !file.Mode.IsRegular():
		return fmt.Errorf("%s is not a file", name)
	case file.Mode&0o111 == 0:
		return fmt.Errorf("%s is not executable; run chmod +x %s", name, cmp.Or(file.Origin, name))
	case bytes.HasPrefix(file.Data, []byte("\ufeff#!")):
		return fmt.Errorf("%s has a byte-order mark before its #!; save it without one", name)
	case !bytes.HasPrefix(file.Data, []byte("#!")):
		return nil
	}
	line, _, _ := bytes.Cut(file.Data[2:], []byte("\n"))
	if bytes.HasSuffix(line, []byte("\r")) {
		return fmt.Errorf("the #! line of %s ends in a carriage return (CR); save it with LF line ends", name)
	}
	words := strings.Fields(string(line))
	if len(words) == 0 {
		return fmt.Errorf("the #! line of %s names no interpreter", name)
	}
	if _, found := s.image.Open(words[0]); !found && !s.mayAppear(words[0]) {
		return fmt.Errorf("%s, the interpreter of %s, is missing from the system", words[0], name)
	}
	return nil
}

// labelOf returns the label that a file of the image will have.
func (s *system) labelOf(file image.File) string {
	label, ok := s.labels.Lookup(file.Path, filecon.File)
	if !ok {
		return rootfsContext
	}
	return label
}

// domain decides as init does.
func (s *system) domain(service *rc.Service, file image.File) (string, error) {
	if service.Seclabel != "" {
		if typeName(service.Seclabel) == typeName(initContext) {
			return "", fmt.Errorf("with seclabel %s it would stay in init's domain. Give it a domain of its own", service.Seclabel)
		}
		return service.Seclabel, nil
	}
	label := s.labelOf(file)
	domain, err := s.policy.Create(initContext, label, "process", "")
	if err == nil && typeName(domain) == typeName(initContext) {
		err = fmt.Errorf("%s is labelled %s, which has no domain transition, so it would stay in init's domain. "+
			"Label it in file_contexts and add init_daemon_domain(%s), or give it a seclabel",
			service.Args[0], typeName(label), cmp.Or(service.Name, "DOMAIN"))
	}
	return domain, err
}

// transition checks the three permissions that the kernel asks for at exec.
func (s *system) transition(label, domain, name string) error {
	for _, need := range [][4]string{
		{initContext, label, "file", "execute"},
		{initContext, domain, "process", "transition"},
		{domain, label, "file", "entrypoint"},
	} {
		if !s.allows(need[0], need[1], need[2], need[3]) {
			return fmt.Errorf("%s is labelled %s, and the policy does not allow %s %s:%s %s. Add domain_trans(init, %[2]s, %[7]s)",
				name, typeName(label), typeName(need[0]), typeName(need[1]), need[2], need[3], typeName(domain))
		}
	}
	return nil
}

// allows passes an invalid context, which is reported where it is written.
func (s *system) allows(source, target, class, perm string) bool {
	verdict, err := s.policy.Check(source, target, class, perm)
	return err != nil || verdict.Allowed || verdict.Permissive
}

func typeName(context string) string {
	fields := strings.Split(context, ":")
	return fields[min(2, len(fields)-1)]
}

// mayAppear reports whether a file that the image lacks could be mounted or made while the system runs.
func (s *system) mayAppear(name string) bool {
	for name = path.Join("/", name); name != "/"; name = path.Dir(name) {
		if s.runtime[name] {
			return true
		}
	}
	return false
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
