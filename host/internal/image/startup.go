package image

import (
	"io/fs"
	"maps"
	"path"
	"regexp"
	"slices"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/config/ueventdrc"
	"github.com/seinit/seinit/property/propfile"
	"github.com/seinit/seinit/textfile"
)

// startup is what init and ueventd would read from an image, as far as the image alone decides it.
// It passes over what is wrong with the files, which package check reports.
type startup struct {
	im       *Image
	sought   map[string]bool // the files and folders that they look for, whether those exist or not
	values   map[string]string
	services []*rc.Service // with those that exec makes
	commands []rc.Command
}

func (im *Image) startup() *startup {
	s := &startup{im: im, values: map[string]string{}, sought: map[string]bool{
		layout.Variant: true, layout.ModulesLoad: true, layout.ModulesLate: true,
	}}
	for _, name := range layout.PropFiles(func(name string) bool { return im.lookup(name) != nil }) {
		s.readProperties(name)
	}
	source := rc.Source{Read: s.read, List: s.list, Property: s.property}
	_, _ = ueventdrc.Load(source)
	config, _ := rc.Load(source)
	s.services = config.Services
	for _, action := range config.Actions {
		s.commands = append(s.commands, action.Commands...)
	}
	for _, service := range config.Services {
		s.commands = append(s.commands, service.OnRestart...)
	}
	for _, command := range s.commands {
		if command.Name != "exec" && command.Name != "exec_background" {
			continue
		}
		if service, err := rc.Exec(command.Pos, command.Args); err == nil {
			s.services = append(s.services, service)
		}
	}
	return s
}

func (s *startup) read(name string) (textfile.File, error) {
	s.sought[name] = true
	f, found := s.im.Open(name)
	if !found {
		return textfile.File{}, fs.ErrNotExist
	}
	return textfile.Decode(name, f.Data)
}

func (s *startup) list(dir string) ([]string, error) {
	s.sought[dir] = true
	return s.im.List(dir)
}

func (s *startup) property(name string) string { return s.values[name] }

func (s *startup) readProperties(name string) {
	if s.sought[name] {
		return
	}
	text, _ := s.read(name)
	lines, _ := propfile.Parse(text)
	for _, line := range lines {
		if line.Import == "" {
			s.values[line.Name] = line.Value
		} else if target, err := rc.Expand(line.Import, s.property); err == nil {
			s.readProperties(path.Join("/", target))
		}
	}
}

// paths lists the files and folders that were looked for.
func (s *startup) paths() []string { return slices.Sorted(maps.Keys(s.sought)) }

var interpreterName = regexp.MustCompile(`^((|a|ba|da|mk)sh|lua|node|perl|php|python|ruby)[0-9.]*$`)

// scripts lists the files that a service hands to an interpreter, and which so need no run bit.
func (s *startup) scripts() []string {
	var scripts []string
	for _, service := range s.services {
		if !interpreterName.MatchString(path.Base(service.Args[0])) {
			continue
		}
		for _, arg := range service.Args[1:] {
			if f, found := s.im.Open(path.Join("/", arg)); found && f.Mode.IsRegular() {
				scripts = append(scripts, f.Path)
				break
			}
		}
	}
	return scripts
}

// stopsEnforcing returns a command that would make SELinux permissive if the policy let init, or nil.
func (s *startup) stopsEnforcing() *rc.Command {
	for _, c := range s.commands {
		if c.StopsEnforcing() {
			return &c
		}
	}
	return nil
}
