// Package logd keeps the system's log. It takes the kernel's messages, /dev/log and the services' output.
package logd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/daemon/internal/logstore"
	"github.com/seinit/seinit/daemon/internal/machine"
	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/internal/proto/logfeed"
)

// Command is the program logd.
var Command = command.Command{Run: run, Help: `
usage: logd

Keeps the kernel's messages and denials, /dev/log and the services' output in /data/log, for logcat to read.
Init starts it if a .prop file has the line ro.logd.enable=1. ro.logd.size bounds the log, by default to 16M.`}

func run(args []string) error {
	if len(args) > 0 {
		return command.UsageError("too many arguments")
	}
	if machine.Property(logfeed.Enable) != "1" {
		return fmt.Errorf("the log is off; put %s=1 in a .prop file", logfeed.Enable)
	}
	syslog, syslogErr := inherited("syslog")
	feed, feedErr := inherited(logfeed.Socket)
	control, controlErr := inherited(logstore.ControlSocket)
	if err := errors.Join(syslogErr, feedErr, controlErr); err != nil {
		return err
	}
	ticks, err := keepRunning()
	if err != nil {
		return err
	}
	unix.Umask(0o022) // the folders say who may read
	size, sizeErr := logstore.ParseSize(machine.Property(logstore.SizeProperty))
	log, err := newLog(logstore.At(size))
	if err != nil {
		return err
	}
	if sizeErr != nil {
		log.notef(logstore.System, 'E', "%v; the default holds", sizeErr)
	}

	ctx, stop := signal.NotifyContext(context.Background(), unix.SIGTERM, unix.SIGINT)
	defer stop()
	onMachine := machine.Require() == nil
	var sources sync.WaitGroup
	start := func(name string, read func() error) {
		sources.Go(func() {
			if err := read(); err != nil {
				log.notef(logstore.System, 'E', "cannot read %s: %v", name, err)
			}
		})
	}
	start("/dev/log", func() error { return readSyslog(ctx, log, syslog, onMachine) })
	start("the services' output", func() error { return readFeed(ctx, log, feed) })
	if onMachine { // a container's kernel log is its host's
		start("the kernel log", func() error { return readKernel(ctx, log) })
	}
	disk := &archiver{log: log}
	go disk.run(ctx)
	go serveControl(ctx, disk, control)
	for ctx.Err() == nil {
		select {
		case <-ticks:
			log.reportDrops()
		case <-ctx.Done():
		}
	}
	sources.Wait()
	log.reportDrops()
	log.notef(logstore.System, 'I', "stopped")
	return disk.pass()
}

// inherited returns a socket that init has made.
func inherited(name string) (*os.File, error) {
	fd, err := strconv.Atoi(os.Getenv("ANDROID_SOCKET_" + name))
	if err == nil {
		err = unix.SetNonblock(fd, true)
	}
	if err != nil {
		return nil, fmt.Errorf("there is no socket %s; logd must be started by init", name)
	}
	return os.NewFile(uintptr(fd), name), nil
}

// drainTime bounds how long a source that keeps sending delays logd's end.
const drainTime = 500 * time.Millisecond

// follow calls read whenever a non-blocking file has something. Once ctx has ended, it takes what is left and returns.
func follow(ctx context.Context, file *os.File, read func(fd int) error) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = file.SetReadDeadline(time.Now()) })()
	var readErr error
	for err == nil {
		err = raw.Read(func(fd uintptr) bool {
			readErr = read(int(fd))
			return !errors.Is(readErr, unix.EAGAIN)
		})
		if readErr != nil && !errors.Is(readErr, unix.EAGAIN) {
			return readErr
		}
	}
	if ctx.Err() == nil {
		return err
	}
	return raw.Control(func(fd uintptr) {
		for end := time.Now().Add(drainTime); read(int(fd)) == nil && time.Now().Before(end); {
		}
	})
}

func clock(id int32) time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(id, &t) // every kernel has the clocks in use here
	return time.Duration(t.Nano())
}

func uptime() time.Duration { return clock(unix.CLOCK_BOOTTIME) }
