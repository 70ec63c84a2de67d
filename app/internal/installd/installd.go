// Package installd is the daemon that verifies, installs and removes packages.
package installd

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/app/apk"
	"github.com/seinit/seinit/app/internal/identity"
	"github.com/seinit/seinit/app/internal/serve"
	"github.com/seinit/seinit/app/internal/store"
	"github.com/seinit/seinit/app/internal/wire"
	"github.com/seinit/seinit/internal/config/ids"
	"github.com/seinit/seinit/internal/sys/klog"
)

const maxCalls = 32

type installer struct {
	log        *klog.Logger
	identities *identity.Source

	mu    sync.Mutex // held while the store is read or changed, never while waiting for a caller
	store store.Store
}

// Serve runs the daemon.
func Serve() error {
	d, err := serve.New(wire.Installd)
	if err != nil {
		return err
	}
	in := &installer{log: d.Log, identities: d.Identities, store: store.System}
	if err := in.store.Recover(); err != nil {
		d.Log.Errorf("%v", err) // each request will say so too, where it matters
	}
	return d.Serve(maxCalls, map[string]serve.Handler{
		wire.Install:   {Permission: "install", MinArgs: 1, Run: in.receive},
		wire.Uninstall: {Permission: "uninstall", MinArgs: 1, Run: in.uninstall},
		wire.List:      {Permission: "list", Run: in.list},
		// It only brings a folder in line with the rules, so whoever may look may ask for it.
		wire.Prepare: {Permission: "list", MinArgs: 1, Run: in.prepare},
	})
}

// receive copies the package to a file of its own, so that the caller cannot change it once it is verified.
func (in *installer) receive(call *serve.Call) ([]string, error) {
	size, err := strconv.ParseUint(call.Args[0], 10, 63)
	if err != nil {
		return nil, err
	}
	if err := apk.CheckSize(int64(size)); err != nil {
		return nil, err
	}
	spool, err := os.OpenFile(in.store.Packages, os.O_RDWR|unix.O_TMPFILE, 0o600)
	if err != nil {
		return nil, err
	}
	defer spool.Close()
	if err := wire.Send(call.Conn, []string{wire.OK}); err != nil {
		return nil, err
	}
	for left := int64(size); left > 0; {
		_ = call.Conn.SetReadDeadline(time.Now().Add(serve.Patience))
		n, err := io.CopyN(spool, call.Conn, min(left, 1<<20))
		left -= n
		if err != nil {
			return nil, fmt.Errorf("receive the package: %w", err)
		}
	}
	p, err := apk.Open(spool, int64(size))
	if err != nil {
		return nil, err
	}
	return in.install(p)
}

func (in *installer) install(p *apk.Package) ([]string, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	r := store.Record{Manifest: p.Manifest, Certificates: p.Certificates}
	old, err := in.store.Get(p.Name)
	fresh := errors.Is(err, store.ErrNotInstalled)
	switch {
	case fresh:
		r.UID, err = in.newUID(p.User)
	case err != nil:
	case !slices.EqualFunc(old.Certificates, r.Certificates, bytes.Equal):
		err = fmt.Errorf("%s is installed with another signer: sign the update with the same key, "+
			"or uninstall it first, which deletes its data", p.Name)
	case old.User != r.User:
		err = fmt.Errorf("an update of %s cannot change its user, which owns its data", p.Name)
	default:
		r.UID = old.UID
	}
	if err != nil {
		return nil, err
	}
	id, err := in.identities.Of(r)
	if err != nil {
		return nil, err
	}
	if err := in.store.Put(r, p.Extract); err != nil {
		return nil, err
	}
	if !in.store.Prepared(r, id.DataLabel) {
		// The data of an app that is busy is left to its next start.
		if err := in.store.Prepare(r, id.DataLabel, !fresh); err != nil && !errors.Is(err, store.ErrBusy) {
			if fresh {
				return nil, errors.Join(err, in.store.Remove(r.Name))
			}
			return nil, fmt.Errorf("%s was updated, but its data folder is not ready: %w", r.Name, err)
		}
	}
	in.log.Infof("installed %s version %d: uid %d, seinfo %s", r.Name, r.Version, r.UID, id.Seinfo)
	return in.describe(r.Name), nil
}

func (in *installer) newUID(user string) (uint32, error) {
	if user == "" {
		return in.store.NewUID()
	}
	const firstFixed = 1000 // system; below it are root and its like
	uid, err := ids.System.User(user)
	if name, _ := ids.FixedName(uid); err != nil || name != user || uid < firstFixed {
		return 0, fmt.Errorf("user=%s: an app can only have one of Android's fixed accounts, from system upwards", user)
	}
	return uid, nil
}

func (in *installer) uninstall(call *serve.Call) ([]string, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if err := in.store.Remove(call.Args[0]); err != nil {
		return nil, err
	}
	in.log.Infof("uninstalled %s", call.Args[0])
	return []string{wire.OK}, nil
}

func (in *installer) prepare(call *serve.Call) ([]string, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	r, err := in.store.Get(call.Args[0])
	if err != nil {
		return nil, err
	}
	id, err := in.identities.Of(r)
	if err != nil {
		return nil, err
	}
	if in.store.Prepared(r, id.DataLabel) {
		err = in.store.Repair(r.Name, id.DataLabel)
	} else {
		err = in.store.Prepare(r, id.DataLabel, true)
	}
	switch {
	case errors.Is(err, store.ErrBusy):
		return []string{wire.Unprepared}, nil
	case errors.Is(err, os.ErrPermission) && in.store.Prepared(r, id.DataLabel):
		// The policy keeps installd from a file, which therefore is none that the app has made.
		in.log.Errorf("%s starts with files whose label could not be checked: %v", r.Name, err)
		err = nil
	}
	return []string{wire.OK}, err
}

func (in *installer) list(call *serve.Call) ([]string, error) {
	in.mu.Lock()
	names, err := in.store.Names()
	rows := make([][]string, len(names))
	for i, name := range names {
		rows[i] = in.describe(name)
	}
	in.mu.Unlock()
	_ = call.Conn.SetWriteDeadline(time.Now().Add(serve.Patience))
	for _, row := range rows {
		if err := wire.Send(call.Conn, row); err != nil {
			return nil, err
		}
	}
	return []string{wire.OK}, err
}

// describe returns a wire.Package message.
func (in *installer) describe(name string) []string {
	var (
		id              identity.Identity
		domain, problem string
	)
	r, err := in.store.Get(name)
	if err == nil {
		id, err = in.identities.Of(r)
	}
	if err == nil {
		domain, err = id.Domain()
	}
	if err != nil {
		problem = err.Error()
	}
	return []string{wire.Package, name, strconv.Itoa(int(r.UID)), strconv.Itoa(r.Version), id.Seinfo, domain, problem}
}
