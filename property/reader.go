package property

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/property/internal/area"
	"github.com/seinit/seinit/property/internal/info"
	"github.com/seinit/seinit/property/internal/wire"
)

// service is where the property service is, and its memory once that has been found.
type service struct {
	root   string
	mu     sync.Mutex
	reader atomic.Pointer[reader]
}

var system = new(service)

// attach does not remember a failure, since a program may start before the service does.
func (s *service) attach() (*reader, error) {
	if r := s.reader.Load(); r != nil {
		return r, nil
	}
	return s.open()
}

func (s *service) open() (*reader, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r := s.reader.Load(); r != nil {
		return r, nil
	}
	r, err := openReader(s.root + area.Path)
	if err != nil {
		return nil, unreachable(err)
	}
	s.reader.Store(r)
	return r, nil
}

// unreachable classifies a failure to open a file or the socket.
func unreachable(err error) error {
	switch {
	case errors.Is(err, fs.ErrPermission):
		return &failure{ErrDenied, err.Error()}
	case errors.Is(err, unix.EMFILE), errors.Is(err, unix.ENFILE), errors.Is(err, unix.ENOMEM):
		return fmt.Errorf("%w: %w", ErrFailed, err)
	}
	return fmt.Errorf("%w: %w", ErrNoService, err)
}

// reader is the service's shared memory.
type reader struct {
	dir      string
	serial   *area.Area // counts changes; with no trie it is also the only area
	trie     info.Trie
	contexts []string
	areas    []atomic.Pointer[area.Area] // by context; each is mapped at its first use

	mapping sync.Mutex
	cache   cache
	changes broadcast
}

func openReader(path string) (*reader, error) {
	r := &reader{dir: path + "/"}
	// The service makes this file last.
	var err error
	r.serial, err = area.Open(r.dir + area.SerialFile)
	if errors.Is(err, unix.ENOTDIR) {
		r.serial, err = area.Open(path)
		return r, err
	} else if err != nil {
		return nil, err
	}
	data, err := area.Map(r.dir + area.InfoFile)
	if err == nil {
		r.trie, err = info.Parse(data)
		if err != nil {
			err = errors.Join(err, unix.Munmap(data))
		}
	}
	if err != nil {
		return nil, errors.Join(err, r.serial.Close())
	}
	r.contexts = r.trie.Contexts()
	r.areas = make([]atomic.Pointer[area.Area], len(r.contexts))
	return r, nil
}

func (r *reader) area(index uint32) (*area.Area, error) {
	if index >= uint32(len(r.areas)) || strings.Contains(r.contexts[index], "/") {
		return nil, fmt.Errorf("%w: property_info is damaged", ErrFailed)
	}
	if a := r.areas[index].Load(); a != nil {
		return a, nil
	}
	r.mapping.Lock()
	defer r.mapping.Unlock()
	if a := r.areas[index].Load(); a != nil {
		return a, nil
	}
	a, err := area.Open(r.dir + r.contexts[index])
	if err != nil {
		return nil, unreachable(err)
	}
	r.areas[index].Store(a)
	return a, nil
}

func (r *reader) get(name string) (string, error) {
	known := r.cache.find(name)
	if known == nil {
		record, err := r.find(name)
		if err != nil {
			return "", err
		}
		known = r.cache.add(name, record)
	}
	if value := known.value(); value != "" {
		return value, nil
	}
	return "", ErrUnset
}

func (r *reader) find(name string) (area.Record, error) {
	if refusal := wire.CheckName(name); refusal != nil {
		return area.Record{}, refused(name, refusal.Code, refusal.Reason)
	}
	a := r.serial
	if r.trie != nil {
		var err error
		a, err = r.area(r.trie.Lookup(name).Context)
		if err != nil {
			return area.Record{}, fmt.Errorf("%s: %w", name, err)
		}
	}
	if record, ok := a.Find(name); ok {
		return record, nil
	}
	return area.Record{}, ErrUnset
}

// records yields every property that the caller may read.
func (r *reader) records() iter.Seq[area.Record] {
	if r.trie == nil {
		return r.serial.Records()
	}
	return func(yield func(area.Record) bool) {
		for i, context := range r.contexts {
			// A policy can keep a refused access(2) out of the audit log, but not a refused open.
			if r.areas[i].Load() == nil && unix.Access(r.dir+context, unix.R_OK) != nil {
				continue
			}
			a, err := r.area(uint32(i))
			if err != nil {
				continue
			}
			for record := range a.Records() {
				if !yield(record) {
					return
				}
			}
		}
	}
}
