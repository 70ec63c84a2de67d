package kmod

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// Index knows the modules of one folder, from the files that depmod writes. It is for one goroutine.
type Index struct {
	dir      string
	insert   func(path, params string, force bool) error
	isLoaded func(name string) bool
	modules  map[string]*module
	aliases  []alias
	// tried holds the outcome for each module during one request. It is not kept, as a module can be unloaded.
	tried map[*module]error
}

type module struct {
	file    string
	needs   []string // files, in the order to load them
	before  []string // soft dependencies
	after   []string
	params  []string
	blocked bool
}

type alias struct {
	prefix  string // of pattern, up to its first wildcard
	pattern string
	module  string
}

// LoadList loads the modules that a file names, one a line, each after those it depends on.
// A name may be a path relative to the file's folder. A missing list is an empty one.
func LoadList(list string) error {
	f, err := textfile.Read(list)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	x, problems := open(filepath.Dir(list), "modules.dep", "modules.softdep", "modules.options")
	x.loadList(f, &problems)
	return problems.Err()
}

func (x *Index) loadList(f textfile.File, problems *textfile.Problems) {
	for pos, words := range f.Records(problems) {
		if m := x.module(words[0]); len(words) > 1 {
			m.params = append(m.params, words[1:]...)
		}
		problems.Add(pos, x.load(words[0]))
	}
}

// Open reads the index of dir, whose files are all optional. It is usable even when there are problems.
func Open(dir string) (*Index, textfile.Problems) {
	x, problems := open(dir, "modules.dep", "modules.softdep", "modules.options", "modules.blocklist", "modules.alias")
	for _, name := range blockedBy(kernelArguments()) {
		x.module(name).blocked = true
	}
	return x, problems
}

func open(dir string, names ...string) (*Index, textfile.Problems) {
	x := &Index{dir: dir, insert: Insert, isLoaded: isLoaded, modules: map[string]*module{}, tried: map[*module]error{}}
	var problems textfile.Problems
	for _, name := range names {
		path := filepath.Join(dir, name)
		if f, err := textfile.Read(path); err == nil {
			x.parse(f, &problems)
		} else if !errors.Is(err, fs.ErrNotExist) {
			problems.Add(textfile.Pos{File: path}, err)
		}
	}
	return x, problems
}

// parse reads any of the index's files: the first word of a line tells its kind.
func (x *Index) parse(f textfile.File, problems *textfile.Problems) {
	for pos, words := range f.Records(problems) {
		switch first := words[0]; {
		case strings.HasSuffix(first, ":"):
			file := strings.TrimSuffix(first, ":")
			m := x.module(file)
			m.file, m.needs = file, words[1:]
			slices.Reverse(m.needs)
		case first == "alias" && len(words) == 3:
			prefix := words[1]
			if i := strings.IndexAny(prefix, `*?[\`); i >= 0 {
				prefix = prefix[:i]
			}
			x.aliases = append(x.aliases, alias{prefix, words[1], words[2]})
		case first == "options" && len(words) > 2:
			m := x.module(words[1])
			m.params = append(m.params, words[2:]...)
		case first == "blocklist" && len(words) == 2:
			x.module(words[1]).blocked = true
		case first == "softdep" && len(words) > 2:
			m := x.module(words[1])
			list := &m.before
			for _, word := range words[2:] {
				switch word {
				case "pre:":
					list = &m.before
				case "post:":
					list = &m.after
				default:
					*list = append(*list, word)
				}
			}
		default:
			problems.Errorf(pos, "want FILE: [FILE...], or an alias, options, softdep or blocklist line")
		}
	}
}

// module returns the record for a name or path.
func (x *Index) module(name string) *module {
	key := moduleName(name)
	m := x.modules[key]
	if m == nil {
		m = &module{}
		x.modules[key] = m
	}
	if m.file == "" && strings.Contains(name, ".ko") {
		m.file = name
	}
	return m
}

// load tries each module once, which also ends a cycle of dependencies.
func (x *Index) load(name string) (err error) {
	m := x.module(name)
	if err, tried := x.tried[m]; tried {
		return err
	}
	if m.file == "" {
		return fmt.Errorf("%s/modules.dep has no module %s", x.dir, name)
	}
	// The kernel would refuse it too, but only after it has read the file and checked its signature.
	if x.isLoaded(moduleName(name)) {
		return nil
	}
	x.tried[m] = nil
	defer func() { x.tried[m] = err }()
	for _, file := range m.needs {
		if err := x.load(file); err != nil {
			return err
		}
	}
	x.loadOptional(m.before)
	file := m.file
	if !filepath.IsAbs(file) {
		file = filepath.Join(x.dir, file)
	}
	err = x.insert(file, strings.Join(m.params, " "), false)
	if err == nil {
		x.loadOptional(m.after)
	}
	return err
}

func (x *Index) loadOptional(names []string) {
	for _, name := range names {
		if x.load(name) != nil {
			_ = x.loadAlias(name) // a soft dependency may be absent
		}
	}
}

// Useful reports whether any alias leads to a module that is not loaded at this moment.
// If none does, nobody needs to ask the devices for their aliases.
func (x *Index) Useful() bool {
	asked := map[string]bool{}
	for _, a := range x.aliases {
		if m := x.module(a.module); m.file != "" && !m.blocked && !asked[a.module] {
			asked[a.module] = true
			if !x.isLoaded(a.module) {
				return true
			}
		}
	}
	return false
}

// LoadAlias loads the modules that drive a device. It is no error if there are none.
func (x *Index) LoadAlias(modalias string) error {
	clear(x.tried)
	return x.loadAlias(modalias)
}

func (x *Index) loadAlias(modalias string) error {
	var errs []error
	for _, a := range x.aliases {
		if !strings.HasPrefix(modalias, a.prefix) {
			continue
		}
		// A slash is an ordinary character here, but not to path.Match.
		ok, _ := path.Match(strings.ReplaceAll(a.pattern, "/", "\x00"), strings.ReplaceAll(modalias, "/", "\x00"))
		if m := x.module(a.module); ok && !m.blocked && m.file != "" {
			errs = append(errs, x.load(a.module))
		}
	}
	return errors.Join(errs...)
}
