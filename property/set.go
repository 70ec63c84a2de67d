package property

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/property/internal/wire"
)

// Set sets a property, and returns once every process can read the value. For a persist. name
// the value is then on disk, and for a ctl. name init has acted. A refusal says why.
//
// If ctx ends first, the set may still take effect.
func Set(ctx context.Context, name, value string) error {
	_, err := system.request(ctx, wire.Request{Command: wire.SetV2, Name: name, Value: value})
	return err
}

// Unset removes a persist. property from the disk, and gives it back the value that it had before one was saved.
func Unset(ctx context.Context, name string) error {
	_, err := system.request(ctx, wire.Request{Command: wire.Unset, Name: name})
	return err
}

// Explain returns lines, meant for people, that give the context and type of a property with their
// rules, what set it, and which other sources lost.
func Explain(ctx context.Context, name string) (string, error) {
	return system.request(ctx, wire.Request{Command: wire.Explain, Name: name})
}

// Check returns the error that Set would give, on any system, for an illegal name or value.
func Check(name, value string) error {
	if refusal := wire.Check(name, value); refusal != nil {
		return refused(name, refusal.Code, refusal.Reason)
	}
	return nil
}

func refused(name string, code wire.Code, reason string) error {
	kind := ErrFailed
	switch code {
	case wire.ReadOnly:
		kind = ErrReadOnly
	case wire.InvalidName:
		kind = ErrInvalidName
	case wire.InvalidValue:
		kind = ErrInvalidValue
	case wire.PermissionDenied:
		kind = ErrDenied
	case wire.ControlFailed:
		kind = ErrControl
	}
	if reason == "" {
		reason = fmt.Sprintf("%v (code %#x)", kind, uint32(code))
	}
	if name != "" {
		reason = wire.Printable(name) + ": " + reason
	}
	return &failure{kind, reason}
}

func (s *service) request(ctx context.Context, r wire.Request) (string, error) {
	if err := Check(r.Name, r.Value); err != nil {
		return "", err
	}
	reply, err := exchange(ctx, s.root+wire.Socket, r)
	code, text, ok := wire.ParseReply(reply)
	switch {
	case ok && code != wire.Success:
		return "", refused(r.Name, code, text)
	case ok && (err == nil || r.Command != wire.Explain):
		return text, nil
	case ctx.Err() != nil:
		return "", ctx.Err()
	case err != nil:
		return "", unreachable(&fs.PathError{Op: "connect", Path: s.root + wire.Socket, Err: err})
	}
	return "", refused(r.Name, wire.SetFailed, "the service hung up without an answer")
}

// exchange sends a request and returns the reply. It makes its own system calls because package net
// would bring the resolver into every program that sets a property.
func exchange(ctx context.Context, path string, r wire.Request) ([]byte, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer unix.Close(fd)
	if ctx.Done() != nil {
		// A blocked call wakes this often to look at the context.
		tick := unix.NsecToTimeval(int64(pollInterval))
		for _, option := range [...]int{unix.SO_SNDTIMEO, unix.SO_RCVTIMEO} {
			if err := unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, option, &tick); err != nil {
				return nil, err
			}
		}
	}
	retry := func(call func() (int, error)) (int, error) {
		for ctx.Err() == nil {
			if n, err := call(); !errors.Is(err, unix.EINTR) && !errors.Is(err, unix.EAGAIN) {
				return max(n, 0), err
			}
		}
		return 0, ctx.Err()
	}

	// The request is ready before the connection is, so that the service seldom has to wait for it.
	request := r.Append(make([]byte, 0, 12+len(r.Name)+len(r.Value)))
	if _, err := retry(func() (int, error) { return 0, unix.Connect(fd, &unix.SockaddrUnix{Name: path}) }); err != nil {
		return nil, err
	}
	for len(request) > 0 {
		n, err := retry(func() (int, error) { return unix.SendmsgN(fd, request, nil, nil, unix.MSG_NOSIGNAL) })
		if err != nil {
			break // the service may have said why
		}
		request = request[n:]
	}
	var reply []byte
	var buf [512]byte
	for len(reply) < 4+wire.MaxText {
		n, err := retry(func() (int, error) { return unix.Read(fd, buf[:]) })
		if n == 0 {
			if errors.Is(err, unix.ECONNRESET) {
				err = nil
			}
			return reply, err
		}
		reply = append(reply, buf[:n]...)
		if code, _, ok := wire.ParseReply(reply); ok && code == wire.Success && r.Command != wire.Explain {
			break
		}
	}
	return reply, nil
}
