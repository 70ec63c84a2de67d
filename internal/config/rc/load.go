package rc

import (
	"errors"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// Where init looks for its main file. Android moved it in release 11.
const (
	MainFile       = "/init.rc"
	SystemMainFile = "/system/etc/init/hw/init.rc"
)

// partitions lists, in Android's order, the partitions whose etc/init folders are read.
var partitions = []string{"/system", "/system_ext", "/vendor", "/odm", "/product"}

// The limits on a set of files.
const (
	maxFiles    = 4096
	maxServices = 10_000
	maxCommands = 200_000
)

// Source gives Load the files of a system, by their absolute paths on that system.
type Source struct {
	// Read returns a file. Its Name is used in messages.
	Read func(path string) (textfile.File, error)
	// List returns the names of what a folder holds, apart from other folders.
	// It fails for anything that is not a folder.
	List     func(dir string) ([]string, error)
	Property Properties
}

// Load reads the main file and then etc/init/*.rc of each partition, or only the file that ro.boot.init_rc names.
func Load(src Source) (*Config, textfile.Problems) {
	l := &loader{services: map[string]int{}}
	l.Importer = Importer{Source: src, Parse: l.parse, MaxFiles: maxFiles, WarnOfRepeats: true, Problems: &l.problems}
	if only := src.Property("ro.boot.init_rc"); only != "" {
		l.loadFile(path.Join("/", only))
		return &l.config, l.problems
	}
	l.loadFile(src.mainFile())
	for _, partition := range partitions {
		l.loadFolder(partition + "/etc/init")
	}
	return &l.config, l.problems
}

// mainFile returns MainFile, unless the system has only SystemMainFile.
func (src Source) mainFile() string {
	exists := func(file string) bool {
		_, err := src.Read(file)
		return !errors.Is(err, fs.ErrNotExist)
	}
	if exists(SystemMainFile) && !exists(MainFile) {
		return SystemMainFile
	}
	return MainFile
}

type loader struct {
	Importer
	config   Config
	problems textfile.Problems
	services map[string]int // index in config.Services
	commands int
}

// loadFolder reads, in order of name, the rc files of a folder that no import has read yet.
func (l *loader) loadFolder(dir string) {
	names, err := l.List(dir)
	if !errors.Is(err, fs.ErrNotExist) {
		l.problems.Add(textfile.Pos{File: dir}, err)
	}
	for _, name := range slices.Sorted(slices.Values(names)) {
		if strings.HasSuffix(name, ".rc") {
			l.loadFile(path.Join(dir, name))
		}
	}
}

// loadFile reads a file that must exist.
func (l *loader) loadFile(file string) { l.problems.Add(textfile.Pos{File: file}, l.ReadFile(file)) }

func (l *loader) parse(text textfile.File) []Import {
	parsed, problems := Parse(text, l.Property)
	l.problems = append(l.problems, problems...)
	l.config.Files = append(l.config.Files, text.Name)
	l.add(parsed)
	return parsed.Imports
}

func (l *loader) add(f *File) {
	for _, a := range f.Actions {
		l.commands += max(1, len(a.Commands))
		if l.commands > maxCommands {
			l.problems.Errorf(a.Pos, "this action and the rest of the file's are past the limit of %d commands",
				maxCommands)
			break
		}
		l.config.Actions = append(l.config.Actions, a)
	}
	l.addServices(f.Services)
}

// Duplicates reports each service of one file that Load would refuse because of an earlier one.
func Duplicates(services []*Service) textfile.Problems {
	l := loader{services: map[string]int{}}
	l.addServices(services)
	return l.problems
}

func (l *loader) addServices(services []*Service) {
	for _, s := range services {
		switch i, defined := l.services[s.Name]; {
		case defined && s.Override:
			l.config.Services[i] = s
		case defined:
			l.problems.Errorf(s.Pos, "service %s is already defined at %s; add the option override to replace it",
				s.Name, l.config.Services[i].Pos)
		case len(l.services) == maxServices:
			l.problems.Errorf(s.Pos, "service %s is past the limit of %d services", s.Name, maxServices)
		default:
			l.services[s.Name] = len(l.config.Services)
			l.config.Services = append(l.config.Services, s)
		}
	}
}
