package logd

import (
	"context"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/daemon/internal/logstore"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/selinux"
)

const (
	maxTag = 48
	// scmSecurity is the control message that holds a sender's label.
	scmSecurity = 3
)

// readSyslog takes the datagrams of /dev/log.
func readSyslog(ctx context.Context, l *log, socket *os.File, onMachine bool) error {
	defer socket.Close() // a socket that nobody reads would block its senders
	if onMachine && selinux.Enabled() {
		if err := passLabels(socket); err != nil {
			return err
		}
	}
	// A datagram that fills the buffer is too long for a record, and so is marked as cut.
	datagram, control := make([]byte, 2*logstore.MaxText), make([]byte, 8<<10)
	return follow(ctx, socket, func(fd int) error {
		n, controlSize, _, _, err := unix.Recvmsg(fd, datagram, control, unix.MSG_CMSG_CLOEXEC)
		if err != nil {
			return err
		}
		from, pid := identify(control[:controlSize])
		r := parseSyslog(string(datagram[:n]))
		r.Uptime, r.PID, r.Sender = uptime(), pid, from.name
		l.add(from, r)
		return nil
	})
}

func passLabels(socket *os.File) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	_ = raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_PASSSEC, 1) })
	return err
}

// identify reads what the kernel says of a datagram's sender. It closes any descriptors that came along.
func identify(control []byte) (from writer, pid int32) {
	messages, _ := unix.ParseSocketControlMessage(control) // the kernel made them
	for _, m := range messages {
		if m.Header.Type == scmSecurity {
			from.name = domain.Type(strings.TrimRight(string(m.Data), "\x00"))
		} else if cred, err := unix.ParseUnixCredentials(&m); err == nil {
			from.uid, pid = cred.Uid, cred.Pid
		} else if fds, err := unix.ParseUnixRights(&m); err == nil {
			for _, fd := range fds {
				unix.Close(fd)
			}
		}
	}
	if from.name == "" {
		from.name = "uid-" + strconv.FormatUint(uint64(from.uid), 10)
	}
	return from, pid
}

// parseSyslog reads "<PRIORITY>TIME HOST TAG[PID]: TEXT", in which each part but the text may be missing.
// The time, the host and the pid are left out, since logd knows them better.
func parseSyslog(message string) logstore.Record {
	r := logstore.Record{Buffer: logstore.Main, Priority: 'I'}
	message = strings.TrimRight(message, "\x00\r\n")
	if number, rest, closed := strings.Cut(message, ">"); closed && strings.HasPrefix(number, "<") {
		if level, err := strconv.ParseUint(number[1:], 10, 8); err == nil {
			r.Priority, message = logstore.FromSyslog(int(level)), rest
		}
	}
	if n := len(time.Stamp); len(message) > n && message[n] == ' ' {
		if _, err := time.Parse(time.Stamp, message[:n]); err == nil {
			message = trimHost(message[n+1:])
		}
	}
	r.Tag, r.Text = cutTag(message, "syslog")
	return r
}

// trimHost drops this machine's name, which nginx and others put before the tag.
// Some send only its first part, and nginx leaves it empty while it starts.
func trimHost(message string) string {
	host, _ := os.Hostname() // at worst, the name stays in the text
	short, _, _ := strings.Cut(host, ".")
	word, rest, found := strings.Cut(message, " ")
	if found && (word == "" || strings.EqualFold(word, host) || strings.EqualFold(word, short)) {
		return rest
	}
	return message
}

// cutTag splits "TAG: TEXT" or "TAG[PID]: TEXT". A line that starts otherwise is all text, and gets the fallback tag.
func cutTag(line, fallback string) (tag, text string) {
	head, text, found := strings.Cut(line, ":")
	tag, pid, _ := strings.Cut(head, "[")
	if !found || text != "" && text[0] != ' ' || tag == "" || len(tag) > maxTag ||
		strings.ContainsFunc(tag, notInTag) || strings.Trim(pid, "0123456789]") != "" {
		return fallback, line
	}
	return tag, strings.TrimPrefix(text, " ")
}

func notInTag(r rune) bool {
	return !strings.ContainsRune("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.+/-", r)
}
