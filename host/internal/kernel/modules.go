package kernel

import (
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

const (
	orderFile   = "modules.order"
	builtinFile = "modules.builtin"
)

// ErrNoModule means that a name is neither a module nor built in.
var ErrNoModule = errors.New("the kernel has no such module")

// Modules is the lib/modules/VERSION folder of a kernel. It needs no depmod.
type Modules struct {
	dir     string
	read    func(name string) ([]byte, error)
	paths   map[string]string
	builtin map[string]bool
	parsed  map[string]*Module
}

// Module is one module, uncompressed.
type Module struct {
	Name    string // with _ for -, as the kernel spells it
	File    string // such as virtio-rng.ko
	Data    []byte
	Machine elf.Machine
	Aliases []string
	Needs   []*Module // all that must be loaded first, in that order
}

// OpenModules reads the lists in a module folder.
func OpenModules(dir string) (*Modules, error) {
	return openModules(dir, func(name string) ([]byte, error) { return os.ReadFile(filepath.Join(dir, name)) })
}

func openModules(dir string, read func(string) ([]byte, error)) (*Modules, error) {
	m := &Modules{dir, read, map[string]string{}, map[string]bool{}, map[string]*Module{}}
	order, err := read(orderFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is not a kernel's lib/modules/VERSION folder: it has no %s", dir, orderFile)
	} else if err != nil {
		return nil, err
	}
	for file := range strings.FieldsSeq(string(order)) {
		m.paths[moduleName(file)] = file
	}
	builtin, err := read(builtinFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for file := range strings.FieldsSeq(string(builtin)) {
		m.builtin[moduleName(file)] = true
	}
	return m, nil
}

func moduleName(file string) string {
	name, _, _ := strings.Cut(path.Base(file), ".")
	return strings.ReplaceAll(name, "-", "_")
}

// Resolve returns the named module after all that it needs, in the order to load them.
// For a driver that is built in, it returns nothing.
func (m *Modules) Resolve(name string) ([]*Module, error) {
	module, err := m.find(moduleName(name))
	if module == nil {
		return nil, err
	}
	return append(slices.Clone(module.Needs), module), nil
}

func (m *Modules) find(name string) (*Module, error) {
	if module, seen := m.parsed[name]; seen || m.builtin[name] {
		return module, nil
	}
	file, ok := m.paths[name]
	if !ok {
		return nil, fmt.Errorf("%s: %w in %s", name, ErrNoModule, m.dir)
	}
	module, info, err := m.parse(file)
	if err != nil {
		return nil, err
	}
	m.parsed[name] = nil // ends a cycle of soft dependencies
	for _, dependency := range m.dependencies(info) {
		before, err := m.Resolve(dependency)
		if err != nil {
			delete(m.parsed, name)
			return nil, fmt.Errorf("%s needs %w", name, err)
		}
		module.Needs = Merge(module.Needs, before)
	}
	m.parsed[name] = module
	return module, nil
}

// dependencies includes the soft ones, because the target has no modprobe for the kernel to call:
// without crc32c, ext4 loads and then cannot mount.
func (m *Modules) dependencies(info map[string][]string) []string {
	var names []string
	for _, softdep := range info["softdep"] {
		pre, _, _ := strings.Cut(softdep, "post:")
		for word := range strings.FieldsSeq(strings.TrimPrefix(pre, "pre:")) {
			// The name of an algorithm stands for its portable implementation.
			portable := moduleName(strings.TrimPrefix(word, "crypto-")) + "_generic"
			for _, name := range []string{moduleName(word), portable} {
				if m.paths[name] != "" {
					names = append(names, name)
					break
				}
			}
		}
	}
	hard := strings.FieldsFunc(strings.Join(info["depends"], ","), func(r rune) bool { return r == ',' })
	return append(names, hard...)
}

func (m *Modules) parse(file string) (*Module, map[string][]string, error) {
	var data []byte
	var err error
	suffix := ""
	for _, suffix = range []string{"", ".xz", ".zst", ".gz"} {
		data, err = m.read(file + suffix)
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, fmt.Errorf("%s lists %s, which is missing", filepath.Join(m.dir, orderFile), file)
	} else if err != nil {
		return nil, nil, err
	}
	module := &Module{Name: moduleName(file), File: path.Base(file)}
	var info map[string][]string
	module.Data, err = unpackModule(file+suffix, data)
	if err == nil {
		module.Machine, info, err = modinfo(module.Data)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%s is not a usable module: %w", filepath.Join(m.dir, file+suffix), err)
	}
	module.Aliases = info["alias"]
	return module, info, nil
}

func modinfo(data []byte) (elf.Machine, map[string][]string, error) {
	f, err := elf.NewFile(bytes.NewReader(data))
	if err != nil {
		return 0, nil, err
	}
	section := f.Section(".modinfo")
	if section == nil {
		return 0, nil, errors.New("it has no .modinfo section")
	}
	text, err := section.Data()
	info := map[string][]string{}
	for field := range strings.SplitSeq(string(text), "\x00") {
		if key, value, ok := strings.Cut(field, "="); ok {
			info[key] = append(info[key], value)
		}
	}
	return f.Machine, info, err
}

// Merge appends to list those of more that it lacks.
func Merge(list, more []*Module) []*Module {
	for _, module := range more {
		if !slices.Contains(list, module) {
			list = append(list, module)
		}
	}
	return list
}
