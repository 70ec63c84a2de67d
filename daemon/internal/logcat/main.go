// Package logcat prints, follows and clears the log that logd keeps.
package logcat

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/daemon/internal/logstore"
	"github.com/seinit/seinit/daemon/internal/machine"
	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/internal/proto/logfeed"
)

// Command is the program logcat.
var Command = command.Command{Run: run, Help: `
usage: logcat [OPTION...] [TAG[:PRIORITY]...]

Prints the log of this boot, and follows it. While the log is off, it prints the kernel's.

  -d          exit at the end of the log
  -L          print the previous boot and exit; -LL is the one before
  -t N|TIME   print the last N lines, or those since TIME, and exit
  -T N|TIME   the same, but follow
  -b BUFFERS  main, system, kernel, audit or all, which is the default
  -s          show only the tags that are named
  -e REGEXP   show only lines whose text matches
  --pid PID   show only one process
  -m N        exit after N lines
  -v FORMAT   threadtime, time, brief, tag or raw; and year, epoch, monotonic or usec
  -g          print how much of the disk each buffer takes
  -c          clear this boot's log, or with -L that of all earlier boots

TAG:PRIORITY hides what is less important than V, D, I, W, E or F; S hides all. The tag * stands for the others.
TIME is '[YYYY-]MM-DD hh:mm:ss[.mmm]', or SECONDS.mmm since 1970.`}

func run(args []string) error {
	// 'adb logcat' quotes the value twice.
	o, err := parseOptions(args, strings.Trim(os.Getenv("ANDROID_LOG_TAGS"), "'"))
	if err != nil {
		return err
	}
	size, _ := logstore.ParseSize(machine.Property(logstore.SizeProperty)) // logd reports a bad one
	store := logstore.At(size)
	if _, err := os.Stat(store.Memory); errors.Is(err, fs.ErrNotExist) && o.bootsBack == 0 {
		off := fmt.Errorf("the log is off; put %s=1 in a .prop file, such as system/build.prop", logfeed.Enable)
		if o.clear || o.sizes || machine.Require() != nil {
			return off
		}
		fmt.Fprintf(os.Stderr, "logcat: %v. This is the kernel's log alone.\n", off)
		return printKernelLog(o)
	}
	switch {
	case o.clear:
		err = requestClear(o)
	case o.sizes:
		err = printSizes(store, o.buffers)
	default:
		err = printLog(store, o)
	}
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w; reading takes root or the group log, and read_logd(DOMAIN); "+
			"clearing takes root or system, and control_logd(DOMAIN)", err)
	}
	return err
}

func printLog(store logstore.Store, o options) error {
	boot := logstore.ThisBoot
	if o.bootsBack > 0 {
		earlier, err := store.EarlierBoots()
		if err != nil {
			return err
		} else if len(earlier) < o.bootsBack {
			return fmt.Errorf("%s holds no boot that early", store.Disk)
		}
		boot = earlier[o.bootsBack-1]
	}
	// The watch comes before the first read, so that no change is missed.
	var changes *os.File
	if !o.dump {
		var err error
		changes, err = watch(store.Memory)
		if err != nil {
			return err
		}
	}
	p := &printer{options: o, out: bufio.NewWriter(os.Stdout)}
	reader := store.NewReader(boot, o.buffers, p.missing)
	for events := make([]byte, 4096); ; {
		err := reader.Read(p.take)
		p.endOfLog()
		if err := errors.Join(err, p.out.Flush()); err != nil || o.dump || p.done() {
			return err
		}
		if _, err := changes.Read(events); err != nil {
			return err
		}
	}
}

// watch returns a file that can be read whenever a file in dir has been written to.
func watch(dir string) (*os.File, error) {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC)
	if err == nil {
		_, err = unix.InotifyAddWatch(fd, dir, unix.IN_MODIFY)
	}
	if err != nil {
		return nil, &fs.PathError{Op: "watch", Path: dir, Err: err}
	}
	return os.NewFile(uintptr(fd), dir), nil
}

func printSizes(store logstore.Store, buffers []logstore.Buffer) error {
	for _, b := range buffers {
		used, err := store.Used(b)
		if err != nil {
			return err
		}
		fmt.Printf("%s: %d KiB of %d KiB\n", b, used>>10, store.Size.Share(b)>>10)
	}
	return nil
}

func requestClear(o options) error {
	request := []string{logstore.ClearThisBoot}
	if o.bootsBack > 0 {
		request[0] = logstore.ClearEarlier
	}
	for _, b := range o.buffers {
		request = append(request, string(b))
	}
	if len(o.buffers) == 0 {
		return nil
	}
	conn, err := net.Dial("unixpacket", "/dev/socket/"+logstore.ControlSocket)
	if err != nil {
		return fmt.Errorf("cannot reach logd: %w", err)
	}
	defer conn.Close()
	if _, err := conn.Write([]byte(strings.Join(request, " "))); err != nil {
		return err
	}
	reply, err := io.ReadAll(conn)
	if err == nil && string(reply) != logstore.Done {
		err = fmt.Errorf("logd: %s", cmp.Or(string(reply), "no answer"))
	}
	return err
}
