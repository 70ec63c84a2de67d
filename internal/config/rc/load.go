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
	maxImportDepth = 32
	maxFiles       = 4096
	maxServices    = 10_000
	maxCommands    = 200_000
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
// A file's imports are read after its end, in order and depth first.
func Load(src Source) (*Config, textfile.Problems) {
	l := loader{Source: src, seen: map[string]bool{}, services: map[string]int{}}
	if only := src.Property("ro.boot.init_rc"); only != "" {
		l.load(textfile.Pos{}, path.Join("/", only))
		return &l.config, l.problems
	}
	l.load(textfile.Pos{}, src.mainFile())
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
	Source
	config   Config
	problems textfile.Problems
	open     []string // the chain of imports that leads to the file being read
	seen     map[string]bool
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
		file := path.Join(dir, name)
		if strings.HasSuffix(name, ".rc") && !l.seen[file] {
			l.load(textfile.Pos{}, file)
		}
	}
}

// load reads a file. From is the import line that asks for it, if there is one.
func (l *loader) load(from textfile.Pos, file string) {
	imported := from.File != ""
	if !imported {
		from.File = file
	}
	switch i := slices.Index(l.open, file); {
	case i >= 0:
		l.problems.Errorf(from, "import cycle: %s -> %s", strings.Join(l.open[i:], " -> "), file)
		return
	case l.seen[file]:
		l.problems.Warnf(from, "%s was already read; this import is ignored", file)
		return
	case len(l.open) > maxImportDepth:
		l.problems.Errorf(from, "imports nest deeper than the limit of %d", maxImportDepth)
		return
	case len(l.seen) == maxFiles:
		l.problems.Errorf(from, "%s is past the limit of %d rc files", file, maxFiles)
		return
	}
	text, err := l.Read(file)
	if imported && errors.Is(err, fs.ErrNotExist) {
		l.problems.Warnf(from, "cannot import %s: it does not exist", file)
		return
	}
	l.seen[file] = true
	if err != nil {
		l.problems.Add(from, err)
		return
	}
	parsed, problems := Parse(text, l.Property)
	l.problems = append(l.problems, problems...)
	l.config.Files = append(l.config.Files, text.Name)
	l.add(parsed)
	l.open = append(l.open, file)
	for _, imp := range parsed.Imports {
		l.follow(imp)
	}
	l.open = l.open[:len(l.open)-1]
}

func (l *loader) follow(imp Import) {
	target, err := Expand(imp.Path, l.Property)
	if err != nil {
		l.problems.Warnf(imp.Pos, "cannot import %s: %v", imp.Path, err)
		return
	}
	target = path.Join("/", target)
	names, err := l.List(target)
	if err != nil {
		l.load(imp.Pos, target)
	}
	for _, name := range slices.Sorted(slices.Values(names)) {
		l.load(imp.Pos, path.Join(target, name))
	}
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
