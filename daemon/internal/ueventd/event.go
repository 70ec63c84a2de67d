package ueventd

import (
	"errors"
	"fmt"
	"path"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// event is what the kernel says about a device, over netlink or in its uevent file.
type event struct {
	action, subsystem, driver string
	devpath                   string // below /sys, with a leading slash
	devname                   string // below /dev
	partition                 string
	modalias, firmware        string
	hasNode                   bool
	dev                       uint64
	synthetic                 bool // a write to the uevent file has caused it
}

// parseEvent reads KEY=VALUE fields. The first of each key counts: later text, such as a
// partition's name, comes from the device and may imitate a field.
func parseEvent(text, separator string) event {
	var e event
	var major, minor, synthetic string
	known := map[string]*string{
		"ACTION": &e.action, "DEVPATH": &e.devpath, "SUBSYSTEM": &e.subsystem,
		"DRIVER": &e.driver, "DEVNAME": &e.devname, "SYNTH_UUID": &synthetic,
		"PARTNAME": &e.partition, "MODALIAS": &e.modalias, "FIRMWARE": &e.firmware, "MAJOR": &major, "MINOR": &minor,
	}
	for field := range strings.SplitSeq(text, separator) {
		if key, value, _ := strings.Cut(field, "="); known[key] != nil && *known[key] == "" {
			*known[key] = value
		}
	}
	e.dev, e.hasNode = deviceNumber(major, minor)
	e.synthetic = synthetic != ""
	return e
}

func deviceNumber(major, minor string) (uint64, bool) {
	high, err1 := strconv.ParseUint(major, 10, 32)
	low, err2 := strconv.ParseUint(minor, 10, 32)
	return unix.Mkdev(uint32(high), uint32(low)), err1 == nil && err2 == nil
}

// staysInside reports whether name is a path that leads neither out of its folder nor to the folder itself.
func staysInside(name string) bool {
	return filepath.IsLocal(name) && name != "." && path.Clean(name) == name
}

func (e event) valid() bool {
	return strings.HasPrefix(e.devpath, "/") && staysInside(e.devpath[1:]) &&
		(e.devname == "" || staysInside(e.devname))
}

func (e event) isBlock() bool { return e.subsystem == "block" }

// socket receives the kernel's uevents. The netlink library cannot: they have no netlink header.
type socket struct {
	fd  int
	buf [8192]byte
}

// errOverrun means that the kernel has dropped events.
var errOverrun = unix.ENOBUFS

func openSocket(size int) (*socket, error) {
	const kind = unix.SOCK_DGRAM | unix.SOCK_CLOEXEC | unix.SOCK_NONBLOCK
	fd, err := unix.Socket(unix.AF_NETLINK, kind, unix.NETLINK_KOBJECT_UEVENT)
	if err != nil {
		return nil, fmt.Errorf("open the uevent socket: %w", err)
	}
	const kernelGroup = 1
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, size),
		unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: kernelGroup}))
	if err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("set up the uevent socket: %w", err)
	}
	return &socket{fd: fd}, nil
}

// next returns the next event that the kernel itself sent, or EAGAIN.
func (s *socket) next() (event, error) {
	for {
		n, from, err := unix.Recvfrom(s.fd, s.buf[:], 0)
		if err != nil {
			return event{}, err
		}
		if sender, ok := from.(*unix.SockaddrNetlink); ok && sender.Pid == 0 {
			return parseEvent(string(s.buf[:n]), "\x00"), nil
		}
	}
}

func (s *socket) wait() error {
	_, err := unix.Poll([]unix.PollFd{{Fd: int32(s.fd), Events: unix.POLLIN}}, -1)
	if errors.Is(err, unix.EINTR) {
		return nil
	}
	return err
}
