package policy

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/textfile"
)

// expanded is what the compilers are given: policy.conf and the CIL modules. A built folder keeps both.
type expanded struct {
	conf    *expansion
	modules []source
	staged  stagedFiles // the modules' text
}

// with returns the same with an edited policy.conf, in which all has kept its line.
func (e expanded) with(text string) expanded {
	e.conf = &expansion{text: text, files: e.conf.files, trace: e.conf.trace}
	return e
}

func (e expanded) parse() *te.Source {
	var modules []textfile.File
	for _, m := range e.modules {
		modules = append(modules, textfile.File{Name: m.staged, Text: e.staged[m.staged].Text})
	}
	var mu sync.Mutex // an expansion fills itself in as it is asked
	return te.Parse(e.conf.text, modules, func(module string, line int) textfile.Pos {
		if module != "" {
			return e.staged.pos(module, line)
		}
		mu.Lock()
		defer mu.Unlock()
		return e.conf.at(line)
	})
}

const (
	// modulesName is the output that holds the modules, each after a line of moduleMark and its staged name.
	modulesName = "policy.modules"
	moduleMark  = "; seinit-module 1 "
)

func (e expanded) addTo(files map[string][]byte) {
	files[confName] = []byte(e.conf.text)
	for _, m := range e.modules {
		text := moduleMark + m.staged + "\n" + e.staged[m.staged].Text + "\n"
		files[modulesName] = append(files[modulesName], text...)
	}
}

// ErrNoSource means that a policy is neither source nor in a built folder.
var ErrNoSource = errors.New("the policy came without its source")

// expandedBeside reads what a build has left beside a binary policy.
func expandedBeside(binary string) (expanded, error) {
	dir, name := filepath.Split(binary)
	if name != layout.Policy && name != dontauditName {
		return expanded{}, ErrNoSource
	}
	conf, err := readOutput(filepath.Join(dir, confName))
	if errors.Is(err, fs.ErrNotExist) {
		return expanded{}, ErrNoSource
	} else if err != nil {
		return expanded{}, err
	}
	modules, err := readOutput(filepath.Join(dir, modulesName))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return expanded{}, err
	}
	e := expanded{conf: &expansion{text: conf}, staged: stagedFiles{}}
	for i, module := range strings.Split("\n"+modules, "\n"+moduleMark)[1:] {
		staged, text, _ := strings.Cut(module, "\n")
		path := unstaged(staged)
		// The name in the file is not trusted as a path.
		m := source{name: filepath.Base(path), path: path, staged: fmt.Sprintf("%d.cil", i), text: text + "\n"}
		if slices.Contains(strings.Split(path, "/"), "modules") {
			m.name = "modules/" + m.name
		}
		e.modules, e.staged[m.staged] = append(e.modules, m), textfile.File{Name: path, Text: m.text}
	}
	return e, nil
}

// readOutput reads what a tool has written, which may pass the limits of a text file.
func readOutput(path string) (string, error) {
	info, err := os.Stat(path)
	if err != nil {
		return "", err
	}
	if !info.Mode().IsRegular() || info.Size() > maxOutput {
		return "", fmt.Errorf("%s is not a regular file of at most %d MiB", path, maxOutput>>20)
	}
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	var text strings.Builder
	text.Grow(int(info.Size()))
	_, err = io.CopyN(&text, f, info.Size())
	return text.String(), err
}

// Rules returns the statements of the policy's source, which are read when they are first asked for. For a built
// folder their files have no folder but their role's, and what a macro's argument holds has the line of the call.
// For a policy that came without its source, they are Empty.
func (b *Built) Rules() (*te.Rules, error) { return b.source() }

// findSourceBeside makes Rules read what lies beside a binary policy. If early, that starts now, on another core.
func (b *Built) findSourceBeside(binary string, early bool) {
	parsed := sync.OnceValues(func() (*te.Source, error) {
		e, err := expandedBeside(binary)
		if errors.Is(err, ErrNoSource) {
			e = expanded{conf: &expansion{}}
		} else if err != nil {
			return nil, err
		}
		return e.parse(), nil
	})
	if early {
		go parsed() //nolint:errcheck // Rules returns the error
	}
	b.source = sync.OnceValues(func() (*te.Rules, error) {
		source, err := parsed()
		if err != nil {
			return nil, err
		}
		return source.Bind(b.Policy), nil
	})
}
