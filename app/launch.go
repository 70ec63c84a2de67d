package app

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/app/internal/wire"
)

// Start runs a package's program on this process's standard input and output, and returns its exit
// status as a shell would. Meanwhile SIGINT, SIGTERM, SIGHUP and SIGQUIT go to the app.
// If this process dies, so does the app.
func Start(name string, args ...string) (int, error) { return launch(wire.Start, name, args) }

// StartIsolated is Start under a throwaway uid, which has no data folder.
func StartIsolated(name string, args ...string) (int, error) { return launch(wire.Isolate, name, args) }

// RunAs is Start for another program than the package's own.
func RunAs(name, command string, args ...string) (int, error) {
	return launch(wire.RunAs, name, append([]string{command}, args...))
}

func launch(kind, name string, args []string) (int, error) {
	var stdio streams
	defer stdio.close()
	for fd := range 3 {
		if err := stdio.add(fd); err != nil {
			return 0, err
		}
	}
	request := func(prepared string) []string {
		return append([]string{kind, name, os.Getenv("TERM"), prepared}, args...)
	}
	reply, err := run(request(""), stdio.fds)
	if err == nil && reply[0] == wire.Unprepared {
		// This policy does not let zygote ask installd itself.
		err = prepare(name, stop)
		if err == nil {
			reply, err = run(request("prepared"), stdio.fds)
		}
	}
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(reply[len(reply)-1])
}

// prepare has installd label a package's data, until one walk of it is undisturbed.
// It ends the app only if that stays in the way.
func prepare(name string, end func(name string) error) error {
	return walkUndisturbed(name, end, func() (bool, error) {
		reply, err := ask(wire.Prepare, name)
		return err == nil && reply[0] == wire.Unprepared, err
	})
}

func walkUndisturbed(name string, end func(name string) error, walk func() (disturbed bool, err error)) error {
	const tries, beforeEnding = 5, 3
	for try := range tries {
		if try == beforeEnding {
			if err := end(name); err != nil {
				return fmt.Errorf("%s keeps its data from being labelled, and cannot be ended: %w", name, err)
			}
		}
		// Files' times move in ticks, so a change just before a walk looks like one during it.
		time.Sleep(time.Duration(try) * 50 * time.Millisecond)
		disturbed, err := walk()
		if err != nil || !disturbed {
			return err
		}
	}
	return fmt.Errorf("%s cannot start: another process keeps changing its data folder, which must be labelled", name)
}

func run(request []string, fds []int) ([]string, error) {
	conn, err := connect(wire.Zygote)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	signals := make(chan os.Signal, 4)
	defer func() {
		// Stop waits on other threads, and the caller is most likely about to exit.
		go func() {
			signal.Stop(signals)
			close(signals)
		}()
	}()
	for _, s := range []os.Signal{unix.SIGINT, unix.SIGTERM, unix.SIGHUP, unix.SIGQUIT} {
		if !signal.Ignored(s) { // as under nohup
			signal.Notify(signals, s)
		}
	}
	if err := send(conn, request, fds...); err != nil {
		return nil, err
	}
	go func() {
		for s := range signals {
			_ = send(conn, []string{wire.Signal, strconv.Itoa(int(s.(unix.Signal)))}) // the app may just have ended
		}
	}()
	return receive(conn)
}

// streams are the app's standard input and output.
type streams struct {
	fds    []int
	pipes  []*os.File // the app's ends
	output sync.WaitGroup
}

// add hands over a terminal or pipe as it is. Anything else goes through a new pipe, since the
// policy would not let an app touch a file of another level, nor should it.
func (s *streams) add(fd int) error {
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return fmt.Errorf("descriptor %d: %w", fd, err)
	}
	if kind := st.Mode & unix.S_IFMT; kind == unix.S_IFCHR || kind == unix.S_IFIFO {
		s.fds = append(s.fds, fd)
		return nil
	}
	r, w, err := os.Pipe()
	if err != nil {
		return err
	}
	end := w
	if fd == 0 {
		end = r
		go relay(w, os.Stdin, w)
	} else {
		s.output.Go(func() { relay([]*os.File{1: os.Stdout, 2: os.Stderr}[fd], r, r) })
	}
	s.fds, s.pipes = append(s.fds, int(end.Fd())), append(s.pipes, end)
	return nil
}

// relay copies until either side ends. Closing the pipe then tells the app.
func relay(to io.Writer, from io.Reader, pipe *os.File) {
	defer pipe.Close()
	if _, err := io.Copy(to, from); err != nil && !errors.Is(err, unix.EPIPE) {
		fmt.Fprintln(os.Stderr, err)
	}
}

func (s *streams) close() {
	for _, pipe := range s.pipes {
		pipe.Close()
	}
	s.output.Wait()
}
