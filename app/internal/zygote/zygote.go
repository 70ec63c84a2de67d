// Package zygote is the daemon that starts apps under their uid and context.
package zygote

import (
	"errors"
	"fmt"
	"path/filepath"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/app/internal/identity"
	"github.com/seinit/seinit/app/internal/serve"
	"github.com/seinit/seinit/app/internal/store"
	"github.com/seinit/seinit/app/internal/wire"
	"github.com/seinit/seinit/internal/config/layout"
)

// A call lasts as long as its app, so this is also the limit on running apps.
const maxCalls = 500

type launcher struct {
	daemon     *serve.Daemon
	identities *identity.Source
	store      store.Store
	running    processes
}

// Serve runs the daemon.
func Serve() error {
	d, err := serve.New(wire.Zygote)
	if err != nil {
		return err
	}
	l := &launcher{daemon: d, identities: d.Identities, store: store.System}
	handler := func(kind, permission string, minArgs int) serve.Handler {
		run := func(c *serve.Call) ([]string, error) { return l.run(kind, c) }
		return serve.Handler{Permission: permission, MinArgs: minArgs, Run: run}
	}
	return d.Serve(maxCalls, map[string]serve.Handler{
		wire.Start:   handler(wire.Start, "start", 3),
		wire.Isolate: handler(wire.Isolate, "start", 3),
		wire.RunAs:   handler(wire.RunAs, "run_as", 4),
		wire.Stop:    {Permission: "uninstall", MinArgs: 1, Run: l.stop},
	})
}

// stop ends a package's processes, so that none refills its data folder while that is removed.
func (l *launcher) stop(call *serve.Call) ([]string, error) {
	name := call.Args[0]
	l.running.kill(name)
	// A fixed account may have processes that are not the package's.
	if r, err := l.store.Get(name); err == nil && r.User == "" {
		killUser(r.UID)
	}
	return []string{wire.OK}, nil
}

var errUnprepared = errors.New("the data folder is not ready")

func (l *launcher) run(kind string, call *serve.Call) ([]string, error) {
	if len(call.Files) != 3 {
		return nil, errors.New("the policy does not let zygote use the caller's standard input and output; " +
			"the kernel log has the denial")
	}
	p, err := l.start(kind, call)
	if errors.Is(err, errUnprepared) {
		return []string{wire.Unprepared}, nil
	} else if err != nil {
		return nil, err
	}
	call.CloseFiles()
	_ = call.Conn.SetReadDeadline(time.Time{})
	go func() {
		for {
			words, err := wire.Receive(call.Conn)
			if err != nil || len(words) != 2 || words[0] != wire.Signal {
				l.running.signal(p, unix.SIGKILL) // nobody is left to read its output
				return
			}
			if number, err := strconv.Atoi(words[1]); err == nil {
				l.running.signal(p, unix.Signal(number))
			}
		}
	}()
	status, err := l.running.wait(p)
	return []string{wire.OK, strconv.Itoa(status)}, err
}

// needsPrepare holds up a start for the sake of lost labels only if the caller can have installd repair them.
func (l *launcher) needsPrepare(call *serve.Call, r store.Record, id identity.Identity) bool {
	if !l.store.Prepared(r, id.DataLabel) {
		return true
	}
	return l.identities.SELinux && !l.store.Checked(r.Name) && l.daemon.MayAsk(call, wire.Installd, "list")
}

func (l *launcher) start(kind string, call *serve.Call) (*process, error) {
	name, term, prepared, args := call.Args[0], call.Args[1], call.Args[2] != "", call.Args[3:]
	release, err := l.store.Hold()
	if err != nil {
		return nil, err
	}
	defer release()
	r, err := l.store.Get(name)
	if err != nil {
		return nil, err
	}
	id, err := l.identities.Of(r)
	if err != nil {
		return nil, err
	}
	code := l.store.Code(name)
	p := &process{
		name: name,
		uid:  r.UID,
		dir:  l.store.DataDir(name),
		argv: append([]string{filepath.Join(code, r.Program)}, args...),
	}
	switch kind {
	case wire.Start:
		p.context, err = id.Domain()
	case wire.RunAs:
		p.argv = args
		p.context, err = id.RunAsDomain()
	case wire.Isolate:
		p.uid, p.dir = l.running.isolatedUID(), "/"
		p.context, err = id.IsolatedDomain(p.uid)
	}
	if err != nil {
		return nil, fmt.Errorf("%s cannot start: %w", name, err)
	}
	if kind != wire.Isolate && !prepared && l.needsPrepare(call, r, id) {
		return nil, errUnprepared
	}
	if !l.identities.SELinux {
		p.context = ""
	}
	p.env = []string{"PATH=" + layout.Bin, "HOME=" + p.dir, "TMPDIR=" + p.dir, "APP_NAME=" + name, "APP_FILES=" + code}
	if term != "" {
		p.env = append(p.env, "TERM="+term)
	}
	return p, l.running.start(p, call.Files)
}
