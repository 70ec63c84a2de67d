package spawn

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/sys/ratelimit"
)

const (
	notifyVariable = "NOTIFY_SOCKET"
	maxMessage     = 4096
	// floodPause follows each message of a flood, so that it slows its sender and not init.
	floodPause = time.Millisecond
)

// openNotify makes the socket of one start. Every user may write to it, since the service may change its own.
func (l *launch) openNotify() error {
	name := "notify." + strconv.FormatInt(l.notifySockets.Add(1), 10)
	socket := rc.Socket{Name: name, Type: "dgram", Mode: 0o666, PassCred: true}
	fd, err := l.bind(socket, credentials{}, unix.SOCK_NONBLOCK)
	if err != nil {
		return fmt.Errorf("notify socket: %w", err)
	}
	l.process.notify = os.NewFile(uintptr(fd), "the notify socket of "+l.def.Name)
	l.env = setenv(l.env, notifyVariable+"="+socketDir+name)
	return nil
}

// followNotify reads messages until the socket is closed.
func (p *Process) followNotify(ready func()) {
	var messages ratelimit.Limiter
	isReady := false
	for {
		message, sender, err := receive(p.notify)
		if err != nil {
			return
		}
		if !isReady && sender != nil && slices.Contains(strings.Split(message, "\n"), "READY=1") {
			isReady = p.accept(sender)
			if isReady {
				ready()
			}
		}
		if allowed, _ := messages.Allow(time.Now()); !allowed {
			time.Sleep(floodPause)
		}
	}
}

// receive waits for a message. There is no room for descriptors that come with it, so the kernel closes them.
func receive(socket *os.File) (message string, sender *unix.Ucred, err error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return "", nil, err
	}
	var receiveErr error
	err = raw.Read(func(fd uintptr) bool {
		data, control := make([]byte, maxMessage), make([]byte, unix.CmsgSpace(unix.SizeofUcred))
		var n, controlSize int
		n, controlSize, _, _, receiveErr = unix.Recvmsg(int(fd), data, control, unix.MSG_CMSG_CLOEXEC)
		if receiveErr != nil {
			return !errors.Is(receiveErr, unix.EAGAIN)
		}
		message = string(data[:n])
		if parts, _ := unix.ParseSocketControlMessage(control[:controlSize]); len(parts) > 0 {
			sender, _ = unix.ParseUnixCredentials(&parts[0]) // without credentials the message is ignored
		}
		return true
	})
	return message, sender, errors.Join(err, receiveErr)
}

func (p *Process) accept(sender *unix.Ucred) bool {
	err := p.checkSender(int(sender.Pid), strconv.FormatUint(uint64(sender.Uid), 10))
	if err == nil {
		return true
	}
	if ok, _ := p.spawner.notifyRefusals.Allow(time.Now()); ok {
		p.spawner.Log.Warnf("READY=1 from pid %d, uid %d, on %s is ignored: %v",
			sender.Pid, sender.Uid, p.notify.Name(), err)
	}
	return false
}

var (
	errOutsider   = errors.New("that is not one of the service's processes")
	errSenderGone = errors.New("that process ended before init could tell whether it was the service's")
)

// checkSender decides whether a process is the service's. Any process can copy a mark, so that alone is no proof.
func (p *Process) checkSender(pid int, uid string) error {
	t := p.spawner.table
	if p.inCgroup(pid) || p.descendsFromMain(pid) {
		return nil
	}
	const realColumn = 0
	sameUser := uid == column(t.read(p.PID(), "status"), "Uid:", realColumn)
	if sameUser && p.mark != 0 && t.markOf(pid) == p.mark {
		return nil
	}
	if _, exists := t.stat(pid); exists {
		return errOutsider
	}
	// A helper such as systemd-notify may be gone by now. It is believed if its user could have traced the main
	// process anyway, and if the service has ever waited for a child.
	if sameUser && p.hasWaitedForAChild() {
		return nil
	}
	return errSenderGone
}

func (p *Process) hasWaitedForAChild() bool {
	t := p.spawner.table
	hasWaited := func(pid int) bool {
		stat, _ := t.stat(pid)
		return stat.hasWaited && (pid == p.PID() || p.mark != 0 && t.markOf(pid) == p.mark)
	}
	return hasWaited(p.PID()) || slices.ContainsFunc(t.everyPID(), hasWaited)
}

func (p *Process) inCgroup(pid int) bool {
	for line := range strings.Lines(p.spawner.table.read(pid, "cgroup")) {
		if path, ok := strings.CutPrefix(strings.TrimSpace(line), "0::/"); ok && p.cgroup != "" {
			return strings.HasPrefix(path+"/", p.cgroup+"/")
		}
	}
	return false
}

// descendsFromMain follows the parents of a process up to one in the main process's session, which none can join.
func (p *Process) descendsFromMain(pid int) bool {
	for pid > 1 && pid != p.PID() {
		stat, _ := p.spawner.table.stat(pid)
		if stat.session == p.PID() {
			return true
		}
		pid = stat.parent
	}
	return pid == p.PID()
}

// processStat is what init needs of /proc/PID/stat.
type processStat struct {
	parent, session int
	hasWaited       bool // for a child, whose page faults the kernel then adds to a count
}

func (t *processTable) stat(pid int) (stat processStat, exists bool) {
	const parent, session, childFaults = 1, 3, 8
	text := t.read(pid, "stat")
	// The fields follow the command's name, which may hold anything.
	fields := strings.Fields(text[strings.LastIndexByte(text, ')')+1:])
	if len(fields) <= childFaults {
		return stat, false
	}
	stat.parent, _ = strconv.Atoi(fields[parent]) // the kernel writes numbers here
	stat.session, _ = strconv.Atoi(fields[session])
	stat.hasWaited = fields[childFaults] != "0"
	// A process that is being reaped shows no parent.
	return stat, stat.parent != 0
}
