package server

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/seinit/seinit/internal/config/cmdline"
	"github.com/seinit/seinit/internal/config/expand"
	"github.com/seinit/seinit/internal/config/ids"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/property/internal/wire"
	"github.com/seinit/seinit/property/propfile"
	"github.com/seinit/seinit/textfile"
)

const (
	ownersFile     = "/property_owners"
	bootconfigFile = "/proc/bootconfig"

	maxImportDepth = 16
	maxImports     = 256
)

// kernelCopies are the names that take their value from ro.boot.*, and their defaults.
var kernelCopies = [...]struct{ from, to, fallback string }{
	{"serialno", "ro.serialno", ""},
	{"mode", "ro.bootmode", "unknown"},
	{"baseband", "ro.baseband", "unknown"},
	{"bootloader", "ro.bootloader", "unknown"},
	{"hardware", "ro.hardware", "unknown"},
	{"revision", "ro.revision", "0"},
}

// LoadBoot sets the properties that come from the kernel's command line, bootconfig and .prop files,
// and reads /property_owners if SELinux is off. A faulty line is logged and passed over.
func (s *Server) LoadBoot() {
	s.loadKernel(cmdline.Parse(s.cfg.Cmdline), "the kernel command line")
	if !s.cfg.Container {
		text, err := os.ReadFile(s.cfg.path(bootconfigFile))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			s.cfg.log.Errorf("sys_prop: %v", err)
		}
		s.loadKernel(cmdline.ParseBootconfig(string(text)), bootconfigFile)
	}
	for _, c := range kernelCopies {
		if value := s.Get("ro.boot." + c.from); value != "" {
			s.apply(c.to, value, origin{name: "ro.boot." + c.from})
		} else if c.fallback != "" {
			s.apply(c.to, c.fallback, origin{name: "the default for androidboot." + c.from})
		}
	}

	paths := layout.PropFiles(s.exists)
	if s.debuggable() {
		paths = append(paths, "/debug_ramdisk/adb_debug.prop")
	}
	s.loadFiles(paths...)
	if s.cfg.Access == nil {
		s.loadOwners()
	}
}

func (s *Server) debuggable() bool { return s.Get("ro.debuggable") == "1" }

func (s *Server) exists(path string) bool {
	_, err := os.Lstat(s.cfg.path(path))
	return err == nil
}

func (s *Server) loadKernel(args cmdline.Args, source string) {
	seen := map[string]int{}
	for _, arg := range args {
		name, ok := strings.CutPrefix(arg.Key, "androidboot.")
		if !ok {
			continue
		}
		// A repeated argument needs an origin of its own, or it would not be listed as having lost.
		from := origin{name: source}
		seen[name]++
		if seen[name] > 1 {
			from.name += fmt.Sprintf(" (%s, occurrence %d)", wire.Printable(arg.Key), seen[name])
		}
		s.apply("ro.boot."+name, arg.Value, from)
	}
}

// apply sets a value that no client has asked for, so a refusal goes to the log.
func (s *Server) apply(name, value string, from origin) {
	refusal := s.validate(name, value)
	if refusal == nil {
		refusal = s.memory.publish(name, value, from)
	}
	if refusal != nil {
		s.cfg.log.Warnf("%s: %s is not applied: %v", from, wire.Printable(name), refusal)
	}
}

// merger collects the lines of .prop files. Nothing is set until all are read,
// so that the last value wins even for a read-only name.
type merger struct {
	*Server
	names    []string
	settings map[string]*setting
	reading  []string
	imports  int
	problems textfile.Problems
}

type setting struct {
	value  string
	origin origin
	lost   []origin
}

func (s *Server) loadFiles(paths ...string) {
	m := merger{Server: s, settings: map[string]*setting{}}
	for _, path := range paths {
		if err := m.read(path, ""); !errors.Is(err, fs.ErrNotExist) {
			m.problems.Add(textfile.Pos{File: path}, err)
		}
	}
	s.logProblems(m.problems)
	for _, name := range m.names {
		set := m.settings[name]
		s.apply(name, set.value, set.origin)
		s.memory.overridden(name, set.lost)
	}
}

func (s *Server) logProblems(problems textfile.Problems) {
	s.cfg.log.Lines(klog.Warning, problems.Error())
}

func (s *Server) readText(path string) (textfile.File, error) {
	f, err := textfile.OpenTrusted(s.cfg.path(path))
	if err != nil {
		return textfile.File{}, err
	}
	defer f.Close()
	return textfile.ReadFrom(path, f)
}

func (m *merger) read(path string, filter propfile.Filter) error {
	file, err := m.readText(path)
	if err != nil {
		return err
	}
	m.reading = append(m.reading, path)
	defer func() { m.reading = m.reading[:len(m.reading)-1] }()
	lines, problems := propfile.Parse(file)
	m.problems = append(m.problems, problems...)
	for _, line := range lines {
		switch {
		case line.Import != "" && filter == "":
			m.problems.Add(line.Pos, m.follow(line))
		case line.Import == "" && filter.Admits(line.Name):
			m.add(line)
		}
	}
	return nil
}

func (m *merger) follow(line propfile.Line) error {
	path, err := expand.Word(line.Import, m.lookup)
	m.imports++
	switch {
	case err != nil:
		return err
	case len(m.reading) > maxImportDepth:
		return line.Pos.Errorf("imports are nested deeper than the limit of %d", maxImportDepth)
	case m.imports > maxImports:
		return line.Pos.Errorf("more than the limit of %d imports", maxImports)
	case slices.Contains(m.reading, path):
		return line.Pos.Errorf("%s imports itself", path)
	}
	return m.read(path, line.Filter)
}

// lookup returns the value that a name would have if the files ended here.
func (m *merger) lookup(name string) string {
	e, exists := m.memory.describe(name)
	if set := m.settings[name]; set != nil && (!exists || !wire.IsReadOnly(name)) {
		return set.value
	}
	return e.value
}

func (m *merger) add(line propfile.Line) {
	if refusal := m.validate(line.Name, line.Value); refusal != nil {
		m.problems.Errorf(line.Pos, "%s: %v", line.Name, refusal)
		return
	}
	set := m.settings[line.Name]
	if set == nil {
		set = new(setting)
		m.names, m.settings[line.Name] = append(m.names, line.Name), set
	} else {
		set.lost = append(set.lost, set.origin)
	}
	set.value, set.origin = line.Value, origin{name: line.Pos.String()}
}

func (s *Server) loadOwners() {
	file, err := s.readText(ownersFile)
	if err != nil {
		if !errors.Is(err, fs.ErrNotExist) {
			s.cfg.log.Errorf("sys_prop: %v", err)
		}
		return
	}
	owners, problems := propfile.ParseOwners(file, ids.In(os.DirFS(s.cfg.path("/"))).User)
	s.logProblems(problems)
	s.owners.Store(&owners)
}
