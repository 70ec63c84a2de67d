package updated

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/signed"
	"github.com/seinit/seinit/internal/sys/klog"
)

const (
	reloadProp = "selinux.reload_policy"
	policyProp = "selinux.policy.path"
)

// A server answers requests.
type server struct {
	log      *klog.Logger
	identity bootdisk.Identity
	debug    bool   // the variant
	slots    *slots // nil in an image that is not a disk
	override string // the folder
	get      func(name string) string
	set      func(name, value string) error

	// applying is held for the whole of an update, which may take hours.
	applying sync.Mutex
	// changing is held for every other change, and never while a client is read.
	changing   sync.Mutex
	installing bool // an update has the ESP to itself; changing guards this
}

func (s *server) serve(listener net.Listener) error {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		go s.answer(conn)
	}
}

func (s *server) answer(conn net.Conn) {
	defer conn.Close()
	var answer reply
	r, rest, err := readRequest(conn)
	if err == nil && r.Verb == verbStatus {
		answer.Status, err = s.status()
	} else if err == nil {
		answer.Message, err = s.change(r.Verb, rest)
	}
	if err != nil {
		answer = reply{Error: err.Error()}
		s.log.Warnf("%.20s: %v", r.Verb, err)
	} else if answer.Message != "" {
		s.log.Infof("%s", answer.Message)
	}
	_ = conn.SetWriteDeadline(time.Now().Add(defaultPatience))
	_ = json.NewEncoder(conn).Encode(answer) // a client that has left needs no answer
}

func (s *server) status() (*status, error) {
	id := s.identity
	report := &status{Product: id.Product, Arch: id.Arch, Release: id.Release, Policy: s.get(policyProp)}
	if s.slots == nil {
		return report, nil
	}
	return report, s.slots.describe(report)
}

var errNoSlots = errors.New("this system has not booted from a disk with slots, so it takes only policy updates")

// change carries out a verb, and says what has come of it.
func (s *server) change(v verb, update io.Reader) (string, error) {
	if v == verbApply {
		if !s.applying.TryLock() {
			return "", errors.New("another update is being applied")
		}
		defer s.applying.Unlock()
		return s.apply(update)
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	switch {
	case s.slots == nil:
		return "", errNoSlots
	case v == verbConfirm:
		return fmt.Sprintf("slot %s is confirmed", s.slots.running), s.confirm()
	case v == verbRollback:
		return s.rollback()
	case v == verbReset:
		return "/data will be emptied at the next boot", s.slots.requestReset()
	}
	return "", fmt.Errorf("unknown request %.20q", v)
}

func (s *server) apply(source io.Reader) (string, error) {
	id := s.identity
	update, err := signed.Open(source, id.Key)
	if err != nil {
		return "", err
	}
	running := signed.Target{Product: id.Product, Arch: id.Arch, Release: id.Release, Debug: s.debug}
	if err := update.Fits(running); err != nil {
		return "", err
	}
	if update.Kind == signed.Policy {
		reload := func() error { return s.set(reloadProp, "1") }
		return "the policy update is in force", installPolicy(update, s.override, reload)
	}
	if s.slots == nil {
		return "", errNoSlots
	}
	message := fmt.Sprintf("release %d is in slot %s, and boots next", update.Release, s.slots.running.Other())
	return message, s.install(update)
}

func (s *server) install(update *signed.Stream) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	if err := s.slots.makeRoom(update); err != nil {
		return err
	}
	s.installing = true
	s.changing.Unlock()
	err := s.slots.install(update)
	s.changing.Lock()
	s.installing = false
	return err
}

func (s *server) confirm() error {
	// An update that is being written has begun by confirming the slot.
	if !s.installing {
		if err := s.slots.confirm(); err != nil {
			return err
		}
	}
	return s.set(bootdisk.Confirmed, "1")
}

func (s *server) rollback() (string, error) {
	if s.installing {
		return "", errors.New("an update is being written to the other slot: end 'update apply' to call it off")
	}
	if err := s.slots.rollback(); err != nil {
		return "", err
	}
	report, err := s.status()
	return fmt.Sprintf("slot %s boots next", report.Next), err
}
