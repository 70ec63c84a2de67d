package learn

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/denial"
	"github.com/seinit/seinit/host/internal/macro"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/textfile"
)

// choose returns the services to learn: those named, or else all that have no domain or were learnt before.
func (s *system) choose(names []string, learntBefore func(domain string) bool) ([]*rc.Service, error) {
	for _, name := range names {
		if !slices.ContainsFunc(s.services, func(service *rc.Service) bool { return service.Name == name }) {
			return nil, fmt.Errorf("the system has no service %s", denial.Readable(name))
		}
	}
	var chosen []*rc.Service
	var problems textfile.Problems
	for _, service := range s.services {
		name := s.domainOf(service)
		_, found := s.program(service)
		switch {
		case slices.Contains(names, service.Name), len(names) == 0 && name != "" && learntBefore(name):
		case len(names) == 0 && name == "" && (found || !service.Disabled):
		default:
			continue
		}
		if !found && name == "" {
			problems.Errorf(service.Pos, "%s cannot get a domain: %s is not in the image",
				title(service), service.Args[0])
		}
		chosen = append(chosen, service)
	}
	return chosen, problems.Err()
}

// giveDomains drafts what the services need before they can start: domains, and types for programs and sockets.
// It returns the domains of all of them.
func (s *system) giveDomains(services []*rc.Service) (*draft, []string, error) {
	d := newDraft(s.policy)
	var domains []string
	var problems textfile.Problems
	programs := map[string]string{} // the new types, by path
	for _, service := range services {
		name := s.domainOf(service)
		var lines []string
		if name == "" {
			name, lines = s.newDomain(d, service)
		}
		entry, err := s.entryRules(d, service, name, programs)
		problems.Add(service.Pos, err)
		d.add(name, slices.Concat(lines, entry, s.socketTypes(d, service))...)
		if !slices.Contains(domains, name) {
			domains = append(domains, name)
		}
	}
	return d, domains, problems.Err()
}

// newDomain names the domain of a service that has none, and declares it unless the user has.
func (s *system) newDomain(d *draft, service *rc.Service) (name string, lines []string) {
	if service.Seclabel != "" {
		name = domain.Type(service.Seclabel)
		if s.policy.HasType(name) || slices.Contains(d.types, name) {
			return name, nil
		}
		d.types = append(d.types, name)
		return name, []string{d.declaration(name, "domain")}
	}
	stem := cmp.Or(service.Name, strings.TrimSuffix(path.Base(service.Args[0]), ".sh"))
	name = d.newType("", stem, stem+"_service")
	return name, []string{d.declaration(name, "domain")}
}

// entryRules lets init start a service in a domain.
func (s *system) entryRules(d *draft, service *rc.Service, name string, programs map[string]string) ([]string, error) {
	file, found := s.program(service)
	if !found {
		return nil, nil
	}
	typ := cmp.Or(programs[file.Path], s.typeOf(file.Path, "file"))
	entry := macro.Access{Source: name, Target: typ, Class: "file", Perm: "entrypoint"}
	if s.domainOf(service) != "" && s.allows(entry) {
		return nil, nil
	}
	var lines []string
	users := s.usersOf(file.Path)
	if isOneOf(typ, "system_file vendor_file rootfs") && !s.isShared(file.Path, users, service) {
		stems := []string{name}
		if len(users) > 1 {
			stems = []string{path.Base(file.Path), name}
		}
		typ = d.newType("_exec", stems...)
		programs[file.Path] = typ
		d.files = append(d.files, fileLabel{path: file.Path, typ: typ})
		lines = append(lines, d.declaration(typ, "file_type", "exec_type"))
		if len(users) == 1 && typ == name+"_exec" {
			return append(lines, "init_daemon_domain("+name+")"), nil
		}
	}
	if service.Seclabel == "" && service.Name == "" {
		return nil, fmt.Errorf("%s is not this command's own program, so its label cannot choose a domain. "+
			"Name one, as in: exec u:r:NAME:s0 -- %[1]s", service.Args[0])
	} else if service.Seclabel == "" {
		d.seclabels = append(d.seclabels, seclabel{service, name})
	}
	return append(lines, fmt.Sprintf("domain_trans(init, %s, %s)", typ, name)), nil
}

func (s *system) usersOf(program string) []*rc.Service {
	return slices.DeleteFunc(slices.Clone(s.services), func(service *rc.Service) bool {
		file, _ := s.program(service)
		return file.Path != program
	})
}

// isShared reports whether a program must keep its label, because others run it under that one.
func (s *system) isShared(program string, users []*rc.Service, service *rc.Service) bool {
	return program == layout.Bin+"/busybox" ||
		slices.ContainsFunc(users, func(other *rc.Service) bool { return other != service && s.domainOf(other) != "" })
}

// socketTypes labels the sockets that init makes for a service.
func (s *system) socketTypes(d *draft, service *rc.Service) []string {
	var lines []string
	for _, socket := range service.Sockets {
		name := path.Join("/dev/socket", socket.Name)
		drafted := slices.ContainsFunc(d.files, func(l fileLabel) bool { return l.path == name })
		if denial.IsFallback(s.typeOf(name, "sock_file")) && !drafted {
			typ := d.newType("_socket", socket.Name, service.Name+"_"+socket.Name)
			d.files = append(d.files, fileLabel{path: name, typ: typ})
			lines = append(lines, d.declaration(typ, "file_type"))
		}
	}
	return lines
}

// observing returns the policy under which the domains are watched. A permissive denial is logged only once for
// each pair of types. So the types whose objects may get labels are audited too, which logs every use of each.
// So are capabilities. The kernel probes some without a record, and that would use up the one denial.
func (s *system) observing() string {
	var b strings.Builder
	for _, name := range s.learning {
		fmt.Fprintf(&b, "permissive %s;\n", name)
		for _, audit := range [][2]string{
			{placeTypes, "dir_file_class_set *"},
			{"system_file", "file open"},
			{"devpts", "chr_file { read write }"},
			{name, "capability_class_set *"},
			{"proc sysfs", "file { open read write append }"},
			{"port", "{ tcp_socket udp_socket } name_bind"},
			{"port", "tcp_socket name_connect"},
		} {
			types := slices.DeleteFunc(strings.Fields(audit[0]), func(t string) bool { return !s.policy.HasType(t) })
			if len(types) > 0 {
				fmt.Fprintf(&b, "auditallow %s %s:%s;\n", name, macro.Set(types), audit[1])
			}
		}
	}
	return b.String()
}
