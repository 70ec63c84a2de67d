package logcat

import (
	"bufio"
	"errors"
	"io/fs"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/daemon/internal/logd"
)

const kernelLog = "/dev/kmsg"

// printKernelLog stands in for the log while that is off.
func printKernelLog(o options) error {
	fd, err := unix.Open(kernelLog, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return &fs.PathError{Op: "open", Path: kernelLog, Err: err}
	}
	defer unix.Close(fd)
	p := &printer{options: o, out: bufio.NewWriter(os.Stdout)}
	for {
		err := readKernelLog(fd, p)
		p.endOfLog()
		if err := errors.Join(err, p.out.Flush()); err != nil || o.dump || p.done() {
			return err
		}
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, -1) // the next read shows any error
	}
}

// readKernelLog returns once it has read all that there is for now.
func readKernelLog(fd int, p *printer) error {
	for buffer := make([]byte, 8<<10); !p.done(); {
		n, err := unix.Read(fd, buffer)
		switch {
		case errors.Is(err, unix.EAGAIN):
			return nil
		case errors.Is(err, unix.EPIPE):
			p.missing("the kernel overwrote its log before it was read")
		case err != nil:
			return &fs.PathError{Op: "read", Path: kernelLog, Err: err}
		default:
			if r, ok := logd.KernelRecord(string(buffer[:n])); ok && slices.Contains(p.buffers, r.Buffer) {
				p.take(r)
			}
		}
	}
	return nil
}
