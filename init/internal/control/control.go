// Package control serves the initctl socket, and decides who may ask what.
package control

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"strings"
	"time"

	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/proto/initctl"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/sys/peer"
	"github.com/seinit/seinit/internal/sys/ratelimit"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/selinux/avc"
)

const (
	clientWait = 5 * time.Second
	// Root has an allowance of its own, so that nobody else can crowd the watchdog out.
	maxForRoot   = 512
	maxPerUser   = 32
	maxForOthers = 128

	class     = "initctl"
	systemUID = 1000
)

var errNoLine = fmt.Errorf("a request is one line of at most %d bytes, sent within %s", initctl.MaxRequest, clientWait)

// permissions gives each verb its permission in the class initctl. Anyone who can connect may ping.
var permissions = map[string]string{
	initctl.VerbStatus:   "status",
	initctl.VerbTimeline: "status",
	initctl.VerbActions:  "status",
	initctl.VerbSignal:   "signal",
	initctl.VerbLog:      "log",
	initctl.VerbReload:   "reload",
}

// Server answers requests, each in a goroutine of its own.
type Server struct {
	Log *klog.Logger
	// Access is nil without SELinux.
	Access      *avc.Cache
	FileContext func(path string, mode fs.FileMode) string
	Answer      func(initctl.Request) initctl.Reply

	denials ratelimit.Limiter
	clients peer.Quota
}

// Serve opens the socket and returns.
func (s *Server) Serve() error {
	_ = os.Remove(initctl.Socket) // usually absent
	var listener *net.UnixListener
	err := selinux.WithFileLabel(s.FileContext(initctl.Socket, fs.ModeSocket), func() (err error) {
		listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: initctl.Socket})
		return err
	})
	if err != nil {
		return err
	}
	s.clients = peer.Quota{PerUser: maxPerUser, Total: maxForOthers, Root: maxForRoot}
	shutdown.Go(func() {
		for {
			if conn, err := listener.AcceptUnix(); err == nil {
				s.accept(conn)
			} else {
				time.Sleep(100 * time.Millisecond) // until a descriptor is free
			}
		}
	})
	return os.Chmod(initctl.Socket, 0o666)
}

func (s *Server) accept(conn *net.UnixConn) {
	who, err := peer.IdentifyConn(conn, s.Access != nil)
	if err == nil && !s.clients.Take(who.UID) {
		err = errors.New("too many connections")
	}
	if err != nil {
		reply(conn, initctl.Reply{Error: err.Error()})
		return
	}
	shutdown.Go(func() {
		defer s.clients.Release(who.UID)
		reply(conn, s.handle(conn, who))
	})
}

func (s *Server) handle(conn net.Conn, who peer.Identity) initctl.Reply {
	_ = conn.SetReadDeadline(time.Now().Add(clientWait)) // fails only on a closed connection
	request, err := readRequest(conn)
	if err != nil {
		return initctl.Reply{Error: err.Error()}
	}
	if request.Verb == initctl.VerbPing {
		return s.Answer(request)
	}
	if err := s.authorize(who, permissions[request.Verb]); err != nil {
		if ok, _ := s.denials.Allow(time.Now()); ok {
			s.Log.Warnf("initctl: permission denied uid:%d pid:%d request:%s", who.UID, who.PID, request.Verb)
		}
		return initctl.Reply{Error: err.Error()}
	}
	return s.Answer(request)
}

func readRequest(r io.Reader) (initctl.Request, error) {
	const limit = initctl.MaxRequest
	line, err := bufio.NewReaderSize(io.LimitReader(r, limit), limit).ReadString('\n')
	if err != nil {
		return initctl.Request{}, errNoLine
	}
	request := initctl.ParseRequest(strings.TrimSuffix(line, "\n"))
	if permissions[request.Verb] == "" && request.Verb != initctl.VerbPing {
		return initctl.Request{}, fmt.Errorf("unknown request %q", request.Verb)
	}
	return request, nil
}

func (s *Server) authorize(who peer.Identity, perm string) error {
	if s.policyKnows(perm) {
		return s.askPolicy(who, perm)
	}
	// A policy from before the permission signal must at least give the caller the strongest one that it has.
	if s.policyKnows("reload") {
		if err := s.askPolicy(who, "reload"); err != nil {
			return err
		}
	}
	if who.UID != 0 && who.UID != systemUID {
		return fmt.Errorf("permission denied: uid %d is neither root nor system", who.UID)
	}
	return nil
}

// policyKnows is false for a policy that has never heard of initctl, such as Android's own. That would let all in.
func (s *Server) policyKnows(perm string) bool {
	if s.Access == nil {
		return false
	}
	_, err := selinux.LookupPerm(class, perm)
	return !errors.Is(err, selinux.ErrUnknown)
}

func (s *Server) askPolicy(who peer.Identity, perm string) error {
	request := avc.Request{Source: who.Label, Target: domain.Init, Class: class, Perm: perm, Detail: who.Audit()}
	if s.Access.Check(request) != nil {
		return fmt.Errorf("permission denied: %s lacks %s { %s } on %s", who.Label, class, perm, domain.Init)
	}
	return nil
}

func reply(conn net.Conn, r initctl.Reply) {
	defer conn.Close()
	_ = conn.SetWriteDeadline(time.Now().Add(clientWait)) // fails only on a closed connection
	_ = json.NewEncoder(conn).Encode(r)                   // a client that has gone needs no answer
}
