// Package server is the property service: it owns the property areas and the store, and decides each set.
//
// For each set it identifies the client, finds the name's context in property_contexts, asks the access
// cache, saves a persist. value, writes the area and replies. One goroutine reads every request and answers
// those that need no waiting. The others finish in the background, and never hold it up.
package server

import (
	"errors"
	"io/fs"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/sys/peer"
	"github.com/seinit/seinit/internal/sys/ratelimit"
	"github.com/seinit/seinit/property/contexts"
	"github.com/seinit/seinit/property/internal/wire"
	"github.com/seinit/seinit/property/propfile"
	"github.com/seinit/seinit/selinux/avc"
)

// Config joins the service to the rest of init. Only Contexts is required.
// A set that needs a missing hook is refused.
type Config struct {
	Log      *Logger
	Contexts *contexts.Table
	// Access decides who may set. It is nil while SELinux is off; then uids decide, by /property_owners.
	Access *avc.Cache
	// SingleArea keeps all properties in one file, for a policy that has no type properties_serial.
	SingleArea bool
	// Container means that /proc/bootconfig is another system's.
	Container bool
	// Cmdline is the kernel's command line, or what stands in for it.
	Cmdline string
	// Root is put before every path that the service opens. It is empty in init.
	Root string

	// Changed is called with each stored value, in order. It must not block or call Set.
	Changed func(name, value string)
	// Control carries out ctl.VERB, and may block.
	Control func(verb, service string) error
	// Powerctl begins a shutdown or reboot. It must not block.
	Powerctl func(value string)
	// ReloadPolicy returns once the new policy is in force. Calls do not overlap.
	ReloadPolicy func() error
	// Restorecon relabels a tree.
	Restorecon func(path string) error
	// FileContext returns the label for a new file, if any. With it the socket and the areas have their labels
	// from the first moment; without it they are given to Restorecon.
	FileContext func(path string, mode fs.FileMode) (string, bool)
	// Go starts a goroutine. The default is the go statement.
	Go func(func())

	log *klog.Logger
}

// Server is the property service. Its methods are safe for concurrent use.
type Server struct {
	cfg Config

	// deciding is held for reading while a set is decided, and for writing while the policy changes.
	deciding sync.RWMutex
	table    atomic.Pointer[contexts.Table]
	owners   atomic.Pointer[propfile.Owners]

	memory  *memory
	saver   saver
	waiting peer.Quota // the requests that wait for the disk, the action loop or a reload

	reloading, relabelling sync.Mutex
	relabels               atomic.Int32

	// Broken requests have a budget of their own, so that a flood of them hides no refusal.
	refusalLog, protocolLog ratelimit.Limiter
}

// New creates and labels the property areas.
func New(cfg Config) (*Server, error) {
	if cfg.Contexts == nil {
		return nil, errors.New("the property service needs Config.Contexts")
	}
	cfg.log = cfg.Log.open()
	if cfg.Go == nil {
		cfg.Go = func(f func()) { go f() }
	}
	s := &Server{cfg: cfg, waiting: peer.Quota{PerUser: maxWaitingPerUser, Total: maxWaiting}}
	s.table.Store(cfg.Contexts)
	s.owners.Store(new(propfile.Owners))
	s.saver.unavailable = "saved properties are not loaded yet (load_persist_props)"
	var err error
	s.memory, err = newMemory(cfg)
	if err != nil {
		return nil, err
	}
	if refusal := s.memory.publish("ro.property_service.version", "2", fromInit); refusal != nil {
		return nil, refusal
	}
	return s, nil
}

func (cfg *Config) path(name string) string { return filepath.Join(cfg.Root, name) }

// Get returns the value of a property, which is empty if it is unset.
func (s *Server) Get(name string) string { return s.memory.get(name) }

// Set sets a property as init, which needs no permission. It waits for the disk for a persist. name
// once LoadPersist has run, and for the hook for ctl.* and selinux.reload_policy; for nothing else.
func (s *Server) Set(name, value string) error {
	c := &call{Request: wire.Request{Command: wire.SetV2, Name: name, Value: value}, from: fromInit}
	refusal := s.validate(name, value)
	if refusal == nil {
		done := make(chan *wire.Refusal, 1)
		s.perform(c, func(r *wire.Refusal) { done <- r })
		refusal = <-done
	}
	if refusal != nil {
		return wire.Refuse(refusal.Code, "%s: %v", wire.Printable(name), refusal)
	}
	return nil
}

// SwapPolicy calls load while no set is being decided. Unless it fails, its table decides from then on.
func (s *Server) SwapPolicy(load func() (*contexts.Table, error)) error {
	table, err := s.swap(load)
	if err == nil && !s.cfg.SingleArea {
		s.reportMoves(table)
	}
	return err
}

func (s *Server) swap(load func() (*contexts.Table, error)) (*contexts.Table, error) {
	s.deciding.Lock()
	defer s.deciding.Unlock()
	table, err := load()
	if s.cfg.Access != nil {
		s.cfg.Access.Refresh()
	}
	if err == nil {
		s.table.Store(table)
	}
	return table, err
}

// reportMoves says which rules cannot take full effect yet, since readers keep the property_info of the boot.
func (s *Server) reportMoves(table *contexts.Table) {
	const shown = 10
	boot, moved := s.cfg.Contexts, map[string]bool{}
	rules, copies := append(table.Rules(), boot.Rules()...), map[contexts.Rule]int{}
	for i, rule := range rules {
		rules[i] = contexts.Rule{Name: rule.Name, Exact: rule.Exact, Context: rule.Context}
		copies[rules[i]]++
	}
	for _, rule := range rules {
		if copies[rule] > 1 {
			continue // in both tables
		}
		name, probe := rule.Name, rule.Name
		if !rule.Exact {
			probe += "*" // no rule is longer than this one and matches
		}
		was, now := boot.Lookup(probe), table.Lookup(probe)
		if was.Context == now.Context || wire.IsControl(name) || moved[name] {
			continue
		}
		moved[name] = true
		if len(moved) <= shown {
			s.cfg.log.Warnf("sys_prop: %s is now set as %s (%s), "+
				"but stays readable as %s until the next boot of an image that has this rule",
				name, now.Context, now.Where(), was.Context)
		}
	}
	if len(moved) > shown {
		s.cfg.log.Warnf("sys_prop: the same holds for %d more names", len(moved)-shown)
	}
}

// logLimited logs a line that a client can cause at will.
func (s *Server) logLimited(limit *ratelimit.Limiter, format string, args ...any) {
	ok, dropped := limit.Allow(time.Now())
	if dropped > 0 {
		s.cfg.log.Warnf("sys_prop: %d lines were not logged: too many at once", dropped)
	}
	if ok {
		s.cfg.log.Warnf("sys_prop: "+format, args...)
	}
}
