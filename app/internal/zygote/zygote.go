// Package zygote is the daemon that starts apps under their uid and context.
package zygote

import (
	"errors"
	"fmt"
	"path/filepath"
	"strconv"
	"sync"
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
	cgroups    *cgroups

	prepare Prepare
	// freezing has a lock for each package. While one is frozen, nothing else freezes, thaws or starts it.
	freezing sync.Map
}

// Prepare has installd label a package's data. It calls end if the app keeps changing that.
type Prepare func(name string, end func(name string) error) error

// Serve runs the daemon.
func Serve(prepare Prepare) error {
	d, err := serve.New(wire.Zygote)
	if err != nil {
		return err
	}
	l := &launcher{daemon: d, identities: d.Identities, store: store.System, cgroups: newCgroups(), prepare: prepare}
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
	return []string{wire.OK}, l.end(call.Args[0])
}

func (l *launcher) end(name string) error {
	l.running.kill(name)
	// A fixed account may have processes that are not the package's.
	if r, err := l.store.Get(name); err == nil && r.User == "" {
		killUser(r.UID)
	}
	return l.cgroups.write(name, "cgroup.kill", "1")
}

// prepareFrozen keeps the app still while its data is walked, or it could move files out of the way.
func (l *launcher) prepareFrozen(name string) error {
	err := l.cgroups.write(name, "cgroup.freeze", "1")
	if err == nil {
		err = l.prepare(name, l.end)
	}
	return errors.Join(err, l.cgroups.write(name, "cgroup.freeze", "0"))
}

var errUnprepared = errors.New("the data folder is not ready")

func (l *launcher) run(kind string, call *serve.Call) ([]string, error) {
	if len(call.Files) != 3 {
		return nil, errors.New("the policy does not let zygote use the caller's standard input and output; " +
			"the kernel log has the denial")
	}
	p, err := l.prepareAndStart(kind, call)
	if errors.Is(err, errUnprepared) {
		return []string{wire.Unprepared}, nil
	} else if err != nil {
		return nil, err
	}
	defer l.releaseCgroup(p)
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

// prepareAndStart returns errUnprepared if the policy leaves it to the caller to ask installd.
func (l *launcher) prepareAndStart(kind string, call *serve.Call) (*process, error) {
	name, prepared := call.Args[0], call.Args[2] != ""
	if _, err := l.store.Get(name); err != nil {
		return nil, err
	}
	lock, _ := l.freezing.LoadOrStore(name, new(sync.Mutex))
	lock.(*sync.Mutex).Lock()
	defer lock.(*sync.Mutex).Unlock()
	mayAsk := l.daemon.Permits(wire.Zygote, serve.Context(wire.Installd), "package_service", "list")
	p, err := l.start(kind, call, prepared && !mayAsk)
	if !errors.Is(err, errUnprepared) || !mayAsk {
		return p, err
	}
	if err := l.prepareFrozen(name); err != nil {
		return nil, err
	}
	return l.start(kind, call, true)
}

// mayHaveLostLabels is false under a policy that does not let installd repair any.
func (l *launcher) mayHaveLostLabels(name string) bool {
	return !l.store.Checked(name) && l.daemon.Permits(wire.Installd, "u:object_r:unlabeled:s0", "dir", "relabelfrom")
}

// start takes prepared to mean that installd has just been through the data.
func (l *launcher) start(kind string, call *serve.Call, prepared bool) (*process, error) {
	name, term, args := call.Args[0], call.Args[1], call.Args[3:]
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
	if kind != wire.Isolate {
		isLabelled := l.store.Prepared(r, id.DataLabel)
		if prepared && !isLabelled {
			return nil, fmt.Errorf("%s cannot start: its data folder has the wrong label or owner", name)
		} else if !prepared && (!isLabelled || l.mayHaveLostLabels(name)) {
			return nil, errUnprepared
		}
	}
	if !l.identities.SELinux {
		p.context = ""
	}
	p.env = []string{"PATH=" + layout.Bin, "HOME=" + p.dir, "TMPDIR=" + p.dir, "APP_NAME=" + name, "APP_FILES=" + code}
	if term != "" {
		p.env = append(p.env, "TERM="+term)
	}
	label := l.cgroups.label()
	if label != "" && l.daemon.Permits(wire.Zygote, label, "dir", "create") {
		p.cgroup, err = l.cgroups.create(name)
		if err != nil {
			return nil, err
		}
	}
	if err := l.running.start(p, call.Files); err != nil {
		l.releaseCgroup(p)
		return nil, err
	}
	return p, nil
}

func (l *launcher) releaseCgroup(p *process) {
	if p.cgroup != nil {
		l.cgroups.release(p.cgroup)
	}
}
