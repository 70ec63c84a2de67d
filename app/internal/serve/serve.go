// Package serve accepts the connections of installd and zygote, and checks who is calling.
package serve

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/app/internal/identity"
	"github.com/seinit/seinit/app/internal/wire"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/sys/peer"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/selinux/avc"
)

// Patience is how long a caller may keep a daemon waiting for bytes.
const Patience = time.Minute

// Daemon is what installd and zygote have in common.
type Daemon struct {
	Log        *klog.Logger
	Identities *identity.Source

	listener *net.UnixListener
	access   *avc.Cache // nil without SELinux
	context  string
}

// New takes over the socket that init made for the named service.
func New(name string) (*Daemon, error) {
	fd, err := strconv.Atoi(os.Getenv("ANDROID_SOCKET_" + name))
	if err != nil {
		return nil, fmt.Errorf("init starts this daemon when pm needs it, and gives it the socket /dev/socket/%s", name)
	}
	inherited := os.NewFile(uintptr(fd), name)
	defer inherited.Close() // so that no app inherits it
	listener, err := net.FileListener(inherited)
	if err != nil {
		return nil, err
	}
	d := &Daemon{Identities: &identity.Source{Dir: layout.InForce, SELinux: selinux.Enabled()}}
	d.listener, _ = listener.(*net.UnixListener)
	if d.listener == nil {
		return nil, errors.New("the socket is not a Unix socket")
	}
	if !d.Identities.SELinux {
		d.Log = klog.Stderr(name) // this may be a container, whose kernel log is the host's
		return d, nil
	}
	d.Log = klog.Kernel(name)
	d.context, err = selinux.CurrentLabel()
	if err != nil {
		return nil, err
	}
	d.access, err = avc.New(func(line string) { d.Log.Tag("avc").Infof("%s", line) })
	return d, err
}

// Call is one request.
type Call struct {
	Conn  *net.UnixConn
	Args  []string
	Files []int // closed when the handler returns
}

// Permits reports whether the policy gives a permission to one of the daemons. It logs nothing.
// Without SELinux there is no policy to give any.
func (d *Daemon) Permits(daemon, target, class, permission string) bool {
	return d.access != nil && d.access.Permits(avc.Request{
		Source: Context(daemon), Target: target, Class: class, Perm: permission,
	})
}

// Context returns the context that a daemon runs in.
func Context(daemon string) string { return "u:r:" + daemon + ":s0" }

// Handler answers one kind of request.
type Handler struct {
	Permission string // of the class package_service
	MinArgs    int
	// Run returns the last reply.
	Run func(*Call) ([]string, error)
}

// Serve answers up to limit calls at a time, until the socket fails.
func (d *Daemon) Serve(limit int, handlers map[string]Handler) error {
	calls := peer.Quota{PerUser: limit, Total: limit}
	for {
		conn, err := d.listener.AcceptUnix()
		if err != nil {
			return err
		}
		// A caller with the wrong uid is refused before it counts towards the limit.
		caller, err := d.identify(conn)
		if err != nil {
			reply(conn, nil, err)
			continue
		}
		if !calls.Take(caller.UID) {
			reply(conn, nil, fmt.Errorf("the limit of %d requests at a time is reached", limit))
			continue
		}
		go func() {
			words, err := d.answer(conn, caller, handlers)
			calls.Release(caller.UID)
			reply(conn, words, err)
		}()
	}
}

func reply(conn *net.UnixConn, words []string, err error) {
	defer conn.Close()
	if err != nil {
		const maxText = 8 << 10
		text := strings.ReplaceAll(err.Error(), "\x00", "")
		words = []string{wire.Error, text[:min(len(text), maxText)]}
	}
	_ = conn.SetWriteDeadline(time.Now().Add(Patience))
	_ = wire.Send(conn, words) // a caller that has left needs no answer
}

// allowedUIDs are root, system and shell.
var allowedUIDs = []uint32{0, 1000, 2000}

func (d *Daemon) identify(conn *net.UnixConn) (peer.Identity, error) {
	caller, err := peer.IdentifyConn(conn, d.access != nil)
	if err != nil {
		return caller, fmt.Errorf("cannot tell who is calling: %w", err)
	}
	if !slices.Contains(allowedUIDs, caller.UID) {
		return caller, fmt.Errorf("uid %d may not manage or start apps: only root, system and shell may", caller.UID)
	}
	return caller, nil
}

func (d *Daemon) answer(conn *net.UnixConn, caller peer.Identity, handlers map[string]Handler) ([]string, error) {
	_ = conn.SetReadDeadline(time.Now().Add(Patience))
	words, fds, err := wire.ReceiveFiles(conn)
	call := &Call{Conn: conn, Files: fds}
	defer call.CloseFiles()
	if err != nil {
		return nil, err
	}
	handler, ok := handlers[words[0]]
	call.Args = words[1:]
	if !ok || len(call.Args) < handler.MinArgs {
		return nil, fmt.Errorf("unknown or incomplete request %.40q", words[0])
	}
	if d.access != nil {
		err := d.access.Check(avc.Request{
			Source: caller.Label, Target: d.context, Class: "package_service", Perm: handler.Permission,
			Detail: caller.Audit(),
		})
		if err != nil {
			return nil, fmt.Errorf("%s needs package_service { %s } on %s: %w",
				caller.Label, handler.Permission, d.context, err)
		}
	}
	return handler.Run(call)
}

// CloseFiles closes the descriptors that came with the request.
func (c *Call) CloseFiles() {
	for _, fd := range c.Files {
		unix.Close(fd)
	}
	c.Files = nil
}
