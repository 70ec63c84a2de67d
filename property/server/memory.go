package server

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/seinit/seinit/property/internal/area"
	"github.com/seinit/seinit/property/internal/info"
	"github.com/seinit/seinit/property/internal/wire"
	"github.com/seinit/seinit/selinux"
)

const (
	serialContext = "u:object_r:properties_serial:s0"
	netChange     = "net.change"
	// longestOldName is what fits the buffer into which Android 4.4's C library lists names.
	longestOldName = 31
)

// memory is the values in force, in the areas, and where each came from.
type memory struct {
	cfg    Config
	trie   info.Trie
	areas  []*area.Writer // by context index; nil with a single area
	serial *area.Writer

	// order spans a change and its Changed hook. mu does not, so that the hook's owner may call get.
	order      sync.Mutex
	mu         sync.Mutex
	entries    map[string]*entry
	warnedLong bool
}

type entry struct {
	area   *area.Writer
	record area.Record
	value  string
	origin origin
	lost   []origin // overridden or refused, oldest first

	// For a saved property: what it would hold if nothing were saved.
	fallback       string
	fallbackOrigin origin
}

func newMemory(cfg Config) (*memory, error) {
	m := &memory{cfg: cfg, entries: map[string]*entry{}}
	path := cfg.path(area.Path)
	var err error
	if cfg.SingleArea {
		return m, cfg.create(path, 0, func() (err error) {
			m.serial, err = area.Create(path)
			return err
		})
	}

	m.trie = cfg.Contexts.PropertyInfo()
	if err := m.writeInfo(path); err != nil {
		return nil, err
	}
	for _, context := range m.trie.Contexts() {
		w, err := m.createArea(filepath.Join(path, context), context)
		if err != nil {
			return nil, m.blame(context, areaError(context, err))
		}
		m.areas = append(m.areas, w)
	}
	// Readers take this file as the sign that the others are there.
	serial := filepath.Join(path, area.SerialFile)
	m.serial, err = m.createArea(serial, cfg.interimLabel())
	if err == nil && cfg.Access != nil {
		err = selinux.SetFileLabel(serial, serialContext)
	}
	if err != nil {
		return nil, areaError(serialContext, err)
	}
	return m, nil
}

func (m *memory) createArea(path, label string) (w *area.Writer, err error) {
	if m.cfg.Access == nil {
		label = ""
	}
	err = selinux.WithFileLabel(label, func() (err error) {
		w, err = area.Create(path)
		return err
	})
	return w, err
}

func areaError(label string, err error) error {
	return fmt.Errorf("cannot make the area %s, whose label the policy must define and allow: %w", label, err)
}

// interimLabel is the label of /dev. The serial area and property_info start with it, because
// Android's policy lets init give those two their labels, but not create them so.
func (cfg *Config) interimLabel() string {
	if cfg.Access == nil || cfg.FileContext == nil {
		return ""
	}
	label, _ := cfg.FileContext(cfg.path("/dev"), fs.ModeDir)
	return label
}

// writeInfo makes the folder of the areas, and the file that tells readers which area holds a name.
func (m *memory) writeInfo(dir string) error {
	err := m.cfg.create(dir, fs.ModeDir, func() error { return os.Mkdir(dir, 0o711) })
	if errors.Is(err, fs.ErrExist) {
		m.cfg.relabel(dir)
	} else if err != nil {
		return err
	}
	path := filepath.Join(dir, area.InfoFile)
	err = selinux.WithFileLabel(m.cfg.interimLabel(), func() error { return os.WriteFile(path, m.trie, 0o444) })
	if err != nil {
		return err
	}
	err = errors.Join(os.Chmod(path, 0o444), os.Chmod(dir, 0o711))
	m.cfg.relabel(path)
	return err
}

// create runs a function that makes the file at path, and sees to its label.
func (cfg *Config) create(path string, kind fs.FileMode, create func() error) error {
	if cfg.Access != nil && cfg.FileContext != nil {
		label, _ := cfg.FileContext(path, kind)
		return selinux.WithFileLabel(label, create)
	}
	if err := create(); err != nil {
		return err
	}
	cfg.relabel(path)
	return nil
}

// blame puts the line that names a context before an error about its area.
func (m *memory) blame(context string, err error) error {
	for _, rule := range m.cfg.Contexts.Rules() {
		if rule.Context == context {
			return rule.Pos.Errorf("%v", err)
		}
	}
	return fmt.Errorf("property_contexts has no rule for *, so the built-in default applies: %w", err)
}

// relabel labels a file that the service has made.
func (cfg *Config) relabel(path string) {
	if cfg.Access != nil && cfg.Restorecon != nil {
		if err := cfg.Restorecon(path); err != nil {
			cfg.log.Errorf("sys_prop: %v", err)
		}
	}
}

func (m *memory) get(name string) string {
	e, _ := m.describe(name)
	return e.value
}

// describe returns a copy of a property's entry, whose lost list is not to be changed.
func (m *memory) describe(name string) (entry, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if e := m.entries[name]; e != nil {
		return *e, true
	}
	return entry{}, false
}

// publish makes a legal value visible to every process.
func (m *memory) publish(name, value string, from origin) *wire.Refusal {
	m.order.Lock()
	defer m.order.Unlock()
	if refusal := m.write(name, value, from); refusal != nil {
		return refusal
	}
	if strings.HasPrefix(name, "net.") && name != netChange && len(name) <= wire.MaxValue {
		_ = m.write(netChange, name, from) // a full area does not undo the set itself
	}
	if m.cfg.Changed != nil && name != netChange {
		m.cfg.Changed(name, value)
	}
	return nil
}

func (m *memory) write(name, value string, from origin) *wire.Refusal {
	m.mu.Lock()
	defer m.mu.Unlock()
	e := m.entries[name]
	switch {
	case e == nil:
		e = &entry{area: m.serial}
		if m.areas != nil {
			e.area = m.areas[m.trie.Lookup(name).Context]
		} else if len(name) > longestOldName && !m.warnedLong {
			m.warnedLong = true
			m.cfg.log.Infof("sys_prop: %s is longer than %d bytes, "+
				"so programs built for Android 4.4 must not list properties", wire.Printable(name), longestOldName)
		}
		var err error
		e.record, err = e.area.Add(name, value)
		if err != nil {
			return wire.Refuse(wire.SetFailed, "%v", err)
		}
		m.entries[name] = e
	case wire.IsReadOnly(name):
		e.lose(from)
		return wire.Refuse(wire.ReadOnly, "it is read-only, and was set by %s", e.origin.source())
	default:
		e.area.Update(e.record, value)
		if !e.origin.isProcess() && e.origin != from {
			e.lose(e.origin)
		}
	}
	e.value, e.origin = value, from
	if !from.saved {
		e.fallback, e.fallbackOrigin = value, from
	}
	m.serial.Announce()
	return nil
}

// overridden notes sources of a property that another beat before any was applied.
func (m *memory) overridden(name string, losers []origin) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if e := m.entries[name]; e != nil {
		for _, loser := range losers {
			e.lose(loser)
		}
	}
}

func (e *entry) lose(loser origin) {
	const kept = 16
	if len(e.lost) < kept && loser != (origin{}) && !slices.Contains(e.lost, loser) {
		e.lost = append(e.lost, loser)
	}
}
