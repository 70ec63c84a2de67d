package server

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/property/internal/store"
	"github.com/seinit/seinit/property/internal/wire"
)

const (
	persistReady = "ro.persistent_properties.ready"
	// maxGather bounds how long a set waits for others to share its sync.
	maxGather = 10 * time.Millisecond
)

// saver queues the sets of saved properties, so that those which arrive together share one write.
type saver struct {
	// disk is held while the store is in use, and is taken before mu.
	disk  sync.Mutex
	store *store.Store

	mu          sync.Mutex
	unavailable string // why nothing can be saved, if so
	ignored     bool
	queue       []pendingSave
	writing     bool
	// The next write waits up to gatherFor for as many sets as were under way during the last one.
	expected  int
	gatherFor time.Duration
	gathered  chan struct{}
}

type pendingSave struct {
	*call
	finish finisher
}

var fromStore = origin{name: store.Dir + "/" + store.File, saved: true}

// LoadPersist applies /data/local.prop on a debuggable system, and then the saved properties.
// From then on a set of a persist. name is saved before it succeeds. Problems are logged.
func (s *Server) LoadPersist() {
	sv := &s.saver
	sv.disk.Lock()
	defer sv.disk.Unlock()
	if sv.store == nil && s.debuggable() {
		s.loadFiles("/data/local.prop")
	}
	unavailable := ""
	// On most boots this name is unset, so a client could set it. Only the kernel's value counts.
	mode, _ := s.memory.describe("ro.boot.persist")
	ignored := mode.value == "ignore" && !mode.origin.isProcess()
	if ignored {
		unavailable = "the system was booted with androidboot.persist=ignore"
		s.cfg.log.Warnf("sys_prop: saved properties are not loaded: %s", unavailable)
	} else if err := s.loadStore(); err != nil {
		sv.store, unavailable = nil, "saved properties could not be loaded: "+err.Error()
		s.cfg.log.Errorf("sys_prop: %s", unavailable)
	}
	sv.mu.Lock()
	sv.unavailable, sv.ignored = unavailable, ignored
	sv.mu.Unlock()
	if s.Get(persistReady) == "" {
		s.apply(persistReady, "true", fromInit)
	}
}

func (s *Server) loadStore() error {
	dir := s.cfg.path(store.Dir)
	if !s.cfg.Container && isBootMemory(filepath.Dir(dir)) {
		return errors.New("no disk is mounted on /data")
	}
	if os.Mkdir(dir, 0o700) == nil {
		s.cfg.relabel(dir)
	}
	loaded, notes, err := store.Load(dir)
	if err != nil {
		return err
	}
	for _, note := range notes {
		s.cfg.log.Errorf("sys_prop: %s", note)
	}
	values := loaded.Values()
	var changes []store.Change
	if s.saver.store == nil {
		changes = unstage(values)
	}
	if err := loaded.Save(changes...); err != nil {
		s.cfg.log.Errorf("sys_prop: %s cannot be brought up to date: %v", store.Dir, err)
	}
	s.saver.store = loaded
	for _, name := range slices.Sorted(maps.Keys(values)) {
		s.apply(name, values[name], fromStore)
	}
	return nil
}

// isBootMemory reports whether dir is a mere folder of the initramfs, where nothing outlives the boot.
func isBootMemory(dir string) bool {
	var here, root unix.Stat_t
	var fsys unix.Statfs_t
	return errors.Join(unix.Stat(dir, &here), unix.Stat("/", &root), unix.Statfs(dir, &fsys)) == nil &&
		here.Dev == root.Dev &&
		(uint32(fsys.Type) == unix.TMPFS_MAGIC || uint32(fsys.Type) == unix.RAMFS_MAGIC)
}

// unstage turns each next_boot.NAME in values into NAME, and returns the same changes for the store.
func unstage(values map[string]string) (changes []store.Change) {
	for staged, value := range values {
		if name, ok := strings.CutPrefix(staged, wire.Staged); ok {
			delete(values, staged)
			changes = append(changes, store.Change{Name: staged, Remove: true})
			if strings.HasPrefix(name, "persist.") {
				values[name] = value
				changes = append(changes, store.Change{Name: name, Value: value})
			}
		}
	}
	return changes
}

// save queues a set or unset of a saved property.
func (s *Server) save(c *call, finish finisher) {
	if !wire.IsSaved(c.Name) {
		finish(wire.Refuse(wire.InvalidName, "only a persist. property can be unset"))
		return
	}
	sv := &s.saver
	sv.mu.Lock()
	// Unsetting is how a value that stops the boot is removed, so it works on an ignored store too.
	unavailable := sv.unavailable
	if sv.ignored && c.Command == wire.Unset {
		unavailable = ""
	}
	sv.mu.Unlock()
	switch {
	case unavailable == "":
		if finish, ok := s.admit(c, wire.SetFailed, finish); ok && sv.enqueue(pendingSave{c, finish}) {
			s.cfg.Go(s.drain)
		}
	case c.from == fromInit:
		finish(s.memory.publish(c.Name, c.Value, c.from)) // a default, which never reaches the store
	default:
		finish(wire.Refuse(wire.SetFailed, "it cannot be saved: %s", unavailable))
	}
}

// enqueue reports whether the caller must start the goroutine that writes.
func (sv *saver) enqueue(p pendingSave) bool {
	sv.mu.Lock()
	defer sv.mu.Unlock()
	sv.queue = append(sv.queue, p)
	if sv.gathered != nil && len(sv.queue) >= sv.expected {
		close(sv.gathered)
		sv.gathered = nil
	}
	idle := !sv.writing
	sv.writing = true
	return idle
}

// take returns the next batch, or nothing when the writer should end. It waits a moment for the clients
// of the last batch to send their next set. Otherwise they would take turns in two half-full batches.
func (sv *saver) take() []pendingSave {
	sv.mu.Lock()
	defer sv.mu.Unlock()
	if n := len(sv.queue); 0 < n && n < sv.expected {
		gathered, timeout := make(chan struct{}), time.NewTimer(sv.gatherFor)
		sv.gathered = gathered
		sv.mu.Unlock()
		select {
		case <-gathered:
		case <-timeout.C:
		}
		sv.mu.Lock()
		sv.gathered = nil
	}
	batch := sv.queue
	sv.queue, sv.writing = nil, batch != nil
	return batch
}

func (s *Server) drain() {
	sv := &s.saver
	for batch := sv.take(); batch != nil; batch = sv.take() {
		start := time.Now()
		sv.disk.Lock()
		results := s.commit(batch)
		sv.disk.Unlock()
		sv.mu.Lock()
		sv.expected, sv.gatherFor = len(batch)+len(sv.queue), min(time.Since(start), maxGather)
		sv.mu.Unlock()
		for i, p := range batch {
			p.finish(results[i])
		}
	}
}

// commit saves a batch and then publishes it, so that no reader sees a value which a power cut could undo.
func (s *Server) commit(batch []pendingSave) []*wire.Refusal {
	results := make([]*wire.Refusal, len(batch))
	changes, undo := make([]store.Change, len(batch)), make([]store.Change, len(batch))
	saved, err := s.openStore()
	if err == nil {
		for i, p := range batch {
			changes[i] = store.Change{Name: p.Name, Value: p.Value, Remove: p.Command == wire.Unset}
			undo[i] = saved.Undo(p.Name)
		}
		err = saved.Save(changes...)
	}
	for i, p := range batch {
		switch {
		case errors.Is(err, store.ErrFull) && len(batch) > 1:
			results[i] = s.commit(batch[i : i+1])[0] // some may still fit
		case err != nil:
			results[i] = wire.Refuse(wire.SetFailed, "it cannot be saved in %s: %v", store.Dir, cause(err))
		case p.Command == wire.Unset:
			if e, ok := s.memory.describe(p.Name); ok && e.origin.saved {
				if e.fallbackOrigin == (origin{}) {
					e.fallbackOrigin.name = "an unset by " + p.from.String()
				}
				results[i] = s.memory.publish(p.Name, e.fallback, e.fallbackOrigin)
			}
		default:
			from := p.from
			from.saved = true
			results[i] = s.memory.publish(p.Name, p.Value, from)
			if results[i] != nil {
				if err := saved.Save(undo[i]); err != nil {
					s.cfg.log.Errorf("sys_prop: %s was refused but stays saved: %v", wire.Printable(p.Name), err)
				}
			}
		}
	}
	return results
}

// openStore returns the loaded store, or else reads one that the boot ignored.
func (s *Server) openStore() (*store.Store, error) {
	if s.saver.store != nil {
		return s.saver.store, nil
	}
	saved, _, err := store.Load(s.cfg.path(store.Dir))
	return saved, err
}

// cause drops the name of the temporary file from an error.
func cause(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}
