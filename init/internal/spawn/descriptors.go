package spawn

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/bare"
	"github.com/seinit/seinit/init/internal/confine"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/selinux"
)

const socketDir = "/dev/socket/"

var socketTypes = map[string]int{"stream": unix.SOCK_STREAM, "dgram": unix.SOCK_DGRAM, "seqpacket": unix.SOCK_SEQPACKET}

// keep has a descriptor closed at the end of the launch.
func (l *launch) keep(fd int, err error) (int, error) {
	if err == nil {
		l.temporary = append(l.temporary, fd)
	}
	return fd, err
}

// pass hands a descriptor to the child, and its number in a variable named as on Android.
func (l *launch) pass(prefix, name string, fd int) {
	name = strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' {
			return r
		}
		return '_'
	}, name)
	l.env = setenv(l.env, prefix+name+"="+strconv.Itoa(len(l.inherited)))
	l.inherited = append(l.inherited, fd)
}

func (l *launch) openDescriptors() error {
	if err := l.openStdio(); err != nil {
		return err
	}
	for _, socket := range l.def.Sockets {
		owner, err := lookUp(socket.User, strings.Fields(socket.Group))
		if socket.Label == "" || !l.SELinux {
			socket.Label = l.process.domain
		}
		fd := -1
		if err == nil {
			fd, err = l.keep(l.bind(socket, owner, 0))
		}
		if err != nil {
			return fmt.Errorf("socket %s: %w", socket.Name, err)
		}
		l.pass("ANDROID_SOCKET_", socket.Name, fd)
	}
	for _, file := range l.def.Files {
		if fd, err := l.openFile(file); err == nil {
			l.pass("ANDROID_FILE_", file.Path, fd)
		} else if Transient(err) {
			return err
		} else {
			l.Log.Warnf("%s: warning: service %s starts without a file: %v", l.def.Pos, l.def.Name, err)
		}
	}
	if l.def.Notify {
		return l.openNotify()
	}
	return nil
}

func (l *launch) openStdio() error {
	if l.def.Console != "" {
		fd, err := l.openFile(rc.OpenFile{Path: l.def.Console, Read: true, Write: true})
		l.inherited = []int{fd, fd, fd}
		return err
	}
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC); err != nil {
		return fmt.Errorf("make a pipe for its output: %w", err)
	}
	l.temporary = append(l.temporary, pipe[1])
	err := unix.SetNonblock(pipe[0], true)
	l.process.output.File = os.NewFile(uintptr(pipe[0]), "output")
	if err != nil {
		return err
	}
	// Opening /dev/stdout checks the pipe's mode, whichever user the service has become. A wide mode is
	// safe, because only a process that may trace the service can open the pipe through /proc.
	if l.Permits(domain.Init, "fifo_file", "setattr") {
		if err := unix.Fchmod(pipe[1], 0o666); err != nil {
			return fmt.Errorf("let it open its own output: %w", err)
		}
	}
	null, err := l.keep(unix.Open(os.DevNull, unix.O_RDWR|unix.O_CLOEXEC, 0))
	if err != nil {
		return &fs.PathError{Op: "open", Path: os.DevNull, Err: err}
	}
	l.inherited = []int{null, pipe[1], pipe[1]}
	return nil
}

// shared logs and reports that init must not write to path, because the container's host would see it.
func (l *launch) shared(path string) bool {
	if !l.Container {
		return false
	}
	err := confine.Write(path)
	if err != nil {
		l.Log.Infof("%s: %v", l.def.Pos, err)
	}
	return err != nil
}

func (l *launch) openFile(file rc.OpenFile) (int, error) {
	mode := unix.O_RDONLY
	if file.Read && file.Write {
		mode = unix.O_RDWR
	} else if file.Write {
		mode = unix.O_WRONLY
	}
	if file.Write && l.shared(file.Path) {
		file.Path = os.DevNull
	}
	// The open must not wait for a FIFO's other end or a modem's carrier, but the service expects to block.
	fd, err := l.keep(unix.Open(file.Path, mode|unix.O_CLOEXEC|unix.O_NOCTTY|unix.O_NONBLOCK, 0))
	if err == nil {
		err = unix.SetNonblock(fd, false)
	}
	if err != nil {
		return -1, &fs.PathError{Op: "open", Path: file.Path, Err: err}
	}
	return fd, nil
}

func (l *launch) bind(socket rc.Socket, owner credentials, flags int) (fd int, err error) {
	path := socketDir + socket.Name
	if len(path) >= len(unix.RawSockaddrUnix{}.Path) {
		return -1, unix.ENAMETOOLONG
	}
	err = selinux.WithSocketLabel(socket.Label, func() (err error) {
		fd, err = unix.Socket(unix.AF_UNIX, socketTypes[socket.Type]|unix.SOCK_CLOEXEC|flags, 0)
		return err
	})
	if err != nil {
		return -1, err
	}
	_ = unix.Unlink(path) // usually absent
	err = selinux.WithFileLabel(l.FileContext(path, fs.ModeSocket), func() error {
		return unix.Bind(fd, &unix.SockaddrUnix{Name: path})
	})
	if err == nil {
		l.process.sockets = append(l.process.sockets, path)
		err = unix.Chmod(path, socket.Mode)
	}
	if err == nil && (owner.uid != 0 || owner.gid != 0) {
		err = unix.Lchown(path, int(owner.uid), int(owner.gid))
	}
	if err == nil && socket.PassCred {
		err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PASSCRED, 1)
	}
	if err == nil && socket.Listen {
		err = unix.Listen(fd, unix.SOMAXCONN)
	}
	if err != nil {
		unix.Close(fd)
	}
	return fd, err
}

// placeDescriptors has the child move what it inherits to the lowest numbers, and close all others.
func (l *launch) placeDescriptors(s *bare.Script) (err error) {
	count := len(l.inherited)
	for target, fd := range l.inherited {
		// A source among the targets could be overwritten before its turn.
		if fd < count {
			fd, err = l.keep(unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, count))
			if err != nil {
				return fmt.Errorf("pass descriptors: %w", err)
			}
		}
		s.Add("pass descriptors", unix.SYS_DUP3, uintptr(fd), uintptr(target), 0)
	}
	// A child that hangs before its exec must not hold init's files and other services' sockets open.
	s.Try(unix.SYS_CLOSE_RANGE, uintptr(count), math.MaxInt32, 0)
	s.Try(unix.SYS_CLOSE, uintptr(count)) // for kernels before 5.9: the script's own files need this number
	return nil
}

// lookUpOutput has the child bring the targets of /dev/stdout and /dev/stderr into the kernel's cache of names.
// For a name that is not there, open with O_CREAT first asks whether a file could be made in /proc/self/fd. The
// open succeeds either way, but a confined root would be logged as lacking dac_override.
func lookUpOutput(s *bare.Script) {
	cwd := unix.AT_FDCWD
	for _, path := range []string{"/proc/self/fd/1", "/proc/self/fd/2"} {
		s.Try(unix.SYS_READLINKAT, uintptr(cwd), s.String(path), bare.Pointer(s, new(byte)), 1)
	}
}

// hideInherited keeps from services the descriptors that init was itself started with.
// All that it opens later are closed on exec anyway.
func hideInherited() {
	const first = 3
	if unix.CloseRange(first, math.MaxInt32, unix.CLOSE_RANGE_CLOEXEC) == nil {
		return
	}
	entries, _ := os.ReadDir("/proc/self/fd") // for kernels before 5.11
	for _, entry := range entries {
		if fd, _ := strconv.Atoi(entry.Name()); fd >= first {
			unix.CloseOnExec(fd)
		}
	}
}
