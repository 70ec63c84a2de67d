package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

const socketSuffix = ".sock"

// CheckName returns an error unless a system can be called name.
func CheckName(name string) error {
	if !regexp.MustCompile(`^[\pL\pN_][\pL\pN_.-]*$`).MatchString(name) || len(name) > 64 {
		return fmt.Errorf("%q cannot name a system: use up to 64 bytes of letters, digits, '_', '-' and '.'", name)
	}
	return nil
}

// Folder is an open folder of sockets. Going through its descriptor keeps their addresses below
// the kernel's limit of 108 bytes, however long its path is.
type Folder struct{ *os.File }

func (f Folder) address(file string) *net.UnixAddr {
	return &net.UnixAddr{Net: "unix", Name: fmt.Sprintf("/proc/self/fd/%d/%s", f.Fd(), file)}
}

// Listen makes a socket that only its owner can open. Closing it leaves the file.
func (f Folder) Listen(file string) (*net.UnixListener, error) {
	listener, err := net.ListenUnix("unix", f.address(file))
	if err != nil {
		return nil, fmt.Errorf("cannot make a socket in %s: %w", f.Name(), errors.Unwrap(err))
	}
	listener.SetUnlinkOnClose(false)
	if err := os.Chmod(f.address(file).Name, 0o600); err != nil {
		listener.Close()
		return nil, err
	}
	return listener, nil
}

// openRegistry opens the folder that holds a socket for each of the user's running systems.
func openRegistry() (Folder, error) {
	dir := filepath.Join("/tmp", "seinit-"+strconv.Itoa(os.Geteuid()))
	// After su or sudo, the variable may still name another user's folder.
	if runtime := os.Getenv("XDG_RUNTIME_DIR"); runtime != "" {
		if info, err := os.Stat(runtime); err == nil && isOwn(info) {
			dir = filepath.Join(runtime, "seinit")
		}
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return Folder{}, err
	}
	f, err := os.OpenFile(dir, os.O_RDONLY|syscall.O_DIRECTORY|syscall.O_NOFOLLOW, 0)
	if err != nil {
		return Folder{}, err
	}
	if info, err := f.Stat(); err != nil || !isOwn(info) || info.Mode()&0o077 != 0 {
		f.Close()
		return Folder{}, fmt.Errorf("%s must be a folder of your own with mode 0700, "+
			"since its sockets give root on your systems", dir)
	}
	// Held until the folder is closed, so that nobody takes a socket that is being made for a stale one.
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX); err != nil {
		f.Close()
		return Folder{}, fmt.Errorf("lock %s: %w", dir, err)
	}
	return Folder{f}, nil
}

func isOwn(info fs.FileInfo) bool { return int(info.Sys().(*syscall.Stat_t).Uid) == os.Geteuid() }

// running lists the systems that answer, and removes the sockets of those that were killed.
func (f Folder) running() ([]string, error) {
	entries, err := os.ReadDir(f.Name())
	var names []string
	for _, entry := range entries {
		name, ok := strings.CutSuffix(entry.Name(), socketSuffix)
		if !ok {
			continue
		}
		conn, err := net.DialUnix("unix", nil, f.address(entry.Name()))
		if errors.Is(err, syscall.ECONNREFUSED) {
			_ = os.Remove(f.address(entry.Name()).Name) // if it stays, Listen says so
			continue
		} else if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err == nil {
			conn.Close()
		}
		names = append(names, name)
	}
	return names, err
}

// Listener is the socket of a running system.
type Listener struct {
	Name   string
	path   string
	socket *net.UnixListener
}

// Listen claims a name. If it is empty, the first free one of default, default-2 and so on is taken.
func Listen(name string) (*Listener, error) {
	registry, err := openRegistry()
	if err != nil {
		return nil, err
	}
	defer registry.Close()
	taken, err := registry.running()
	if err != nil {
		return nil, err
	} else if slices.Contains(taken, name) {
		return nil, fmt.Errorf("a system named %s is already running: choose another --name", name)
	}
	if name == "" {
		name = "default"
		for n := 2; slices.Contains(taken, name); n++ {
			name = "default-" + strconv.Itoa(n)
		}
	}
	socket, err := registry.Listen(name + socketSuffix)
	return &Listener{name, filepath.Join(registry.Name(), name+socketSuffix), socket}, err
}

// Serve joins each client to a stream from dial, until the listener is closed.
func (l *Listener) Serve(dial Dial) {
	for {
		client, err := l.socket.Accept()
		if err != nil {
			return
		}
		go func() {
			defer client.Close()
			// A client that only looks whether the system is alive says nothing.
			var first [1]byte
			if _, err := io.ReadFull(client, first[:]); err != nil {
				return
			}
			guest, err := dial(context.Background())
			if err != nil {
				return
			}
			defer guest.Close() // the copy below may be waiting for a command that reads no input
			// An error on either side shows as the end of the stream on the other.
			go func() {
				defer guest.Close()
				_, _ = io.Copy(guest, io.MultiReader(strings.NewReader(string(first[:])), client))
			}()
			_, _ = io.Copy(client, guest)
		}()
	}
}

// Close gives up the name.
func (l *Listener) Close() {
	_ = os.Remove(l.path) // a socket that stays is stale, and the next boot removes it
	l.socket.Close()
}

// Find returns a way to the named system, or with no name to the only one that is running.
func Find(name string) (Dial, error) {
	registry, err := openRegistry()
	if err != nil {
		return nil, err
	}
	defer registry.Close()
	names, err := registry.running()
	switch {
	case err != nil:
		return nil, err
	case len(names) == 0:
		return nil, errors.New("no system is running: start one with 'seinit boot'")
	case name == "" && len(names) > 1:
		return nil, fmt.Errorf("%d systems are running (%s): choose one with --name",
			len(names), strings.Join(names, ", "))
	case name == "":
		name = names[0]
	case !slices.Contains(names, name):
		return nil, fmt.Errorf("no system named %s is running; there is %s", name, strings.Join(names, ", "))
	}
	return func(context.Context) (net.Conn, error) {
		registry, err := openRegistry()
		if err != nil {
			return nil, err
		}
		defer registry.Close()
		conn, err := net.DialUnix("unix", nil, registry.address(name+socketSuffix))
		if err != nil {
			return nil, fmt.Errorf("the system %s does not answer: %w", name, errors.Unwrap(err))
		}
		return conn, nil
	}, nil
}
