package adbd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/proto/link"
	"github.com/seinit/seinit/selinux"
)

// scriptPath is in /dev because that is writable whatever state the root and /data are in.
const scriptPath = "/dev/script"

// standardFiles is adbd's side of a command's standard files.
type standardFiles struct {
	stdin   *input
	outputs map[*os.File]io.Writer // each with where it is copied to
}

// client is whoever asked for a command, over the link or with adb.
type client struct {
	feed    func(*input) // passes on what the client sends, until that ends
	stdout  io.Writer
	stderr  io.Writer // if nil, standard error goes to stdout
	started func()    // if set, it is called just before the command runs
	probe   func()    // see input
}

// run runs one command in the shell. When ctx ends, the command is hung up on.
// When adbd is told to stop, run sends what the command has written so far, and returns errStopping.
func run(ctx context.Context, request link.Request, c client) (int, error) {
	stopping, done := commands.begin()
	defer done()
	cmd := exec.Command(layout.Bin+"/sh", request.Args...)
	if request.Script != nil {
		if err := writeScript(request.Script); err != nil {
			return 0, err
		}
		cmd.Args = append(cmd.Args[:1], scriptPath)
	}
	cmd.Args[0], cmd.Dir = "sh", "/"
	cmd.Env = append(defaultEnvironment(), os.Environ()...)
	ours, theirs, err := openStandardFiles(cmd, request.Terminal, c)
	if err == nil {
		// The host must know before the command runs, since its first act may be to end the system.
		if c.started != nil {
			c.started()
		}
		err = selinux.WithExecLabel(shellContext(), cmd.Start)
	}
	for _, f := range theirs {
		f.Close()
	}
	defer ours.close()
	if err != nil {
		return 0, err
	}

	var copying sync.WaitGroup
	for f, w := range ours.outputs {
		copying.Go(func() { copyOutput(w, f) })
	}
	go c.feed(ours.stdin)
	stop := context.AfterFunc(ctx, func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGHUP) // it may have ended
		ours.close()
	})
	exited := make(chan error, 1)
	go func() { exited <- cmd.Wait() }()
	select {
	case err = <-exited:
		stop()
	case <-stopping:
		err = errStopping
	}
	for f := range ours.outputs {
		_ = f.SetReadDeadline(time.Now()) // it fails only once closed
	}
	copying.Wait()
	if errors.Is(err, errStopping) || cmd.ProcessState == nil {
		return 0, err
	}
	if status := cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
		return 128 + int(status.Signal()), nil
	}
	return cmd.ProcessState.ExitCode(), nil
}

func writeScript(script []byte) error {
	if err := os.WriteFile(scriptPath, script, 0o600); err != nil {
		return err
	}
	if ownContext() == suContext {
		// Android's shell may not read a file with the label of /dev. A policy without this type has no better one.
		_ = selinux.SetFileLabel(scriptPath, "u:object_r:shell_data_file:s0")
	}
	return nil
}

func defaultEnvironment() []string {
	env := []string{"PATH=" + layout.Bin, "HOME=/"}
	// The shell needs somewhere to keep here-documents.
	var tmp unix.Statfs_t
	if unix.Statfs("/tmp", &tmp) != nil || tmp.Flags&unix.ST_RDONLY != 0 {
		env = append(env, "TMPDIR=/dev")
	}
	return env
}

// openStandardFiles gives cmd a terminal or pipes. It returns what it has opened even if it fails.
func openStandardFiles(cmd *exec.Cmd, terminal *link.Terminal, c client) (standardFiles, []*os.File, error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: terminal != nil}
	ours := standardFiles{stdin: &input{terminal: terminal != nil, probe: c.probe}, outputs: map[*os.File]io.Writer{}}
	if terminal != nil {
		master, slave, err := openTerminal()
		if err != nil {
			return ours, nil, fmt.Errorf("cannot make a terminal: %w", err)
		}
		ours.stdin.file, ours.outputs[master] = master, c.stdout
		ours.stdin.resize(*terminal)
		cmd.Stdin, cmd.Stdout, cmd.Stderr = slave, slave, slave
		cmd.Env = append(cmd.Env, "TERM="+terminal.Type)
		return ours, []*os.File{slave}, nil
	}
	stdin, toStdin, stdinErr := os.Pipe()
	fromStdout, stdout, stdoutErr := os.Pipe()
	ours.stdin.file, ours.outputs[fromStdout] = toStdin, c.stdout
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, stdout, stdout
	if c.stderr == nil {
		return ours, []*os.File{stdin, stdout}, errors.Join(stdinErr, stdoutErr)
	}
	fromStderr, stderr, stderrErr := os.Pipe()
	ours.outputs[fromStderr], cmd.Stderr = c.stderr, stderr
	return ours, []*os.File{stdin, stdout, stderr}, errors.Join(stdinErr, stdoutErr, stderrErr)
}

// openTerminal returns a master on which deadlines work; the library's own is left blocking.
func openTerminal() (master, slave *os.File, err error) {
	blocking, slave, err := pty.Open()
	if err != nil {
		return nil, nil, err
	}
	defer blocking.Close()
	fd, err := unix.FcntlInt(blocking.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err == nil {
		err = unix.SetNonblock(fd, true)
	}
	if err != nil {
		slave.Close()
		return nil, nil, err
	}
	return os.NewFile(uintptr(fd), "terminal"), slave, nil
}

func (e standardFiles) close() {
	e.stdin.file.Close()
	for f := range e.outputs {
		f.Close()
	}
}

// copyOutput copies until the end of f or its deadline, and then what f still holds. It does not
// wait for more, since a process left in the background may keep f open for ever.
func copyOutput(w io.Writer, f *os.File) {
	buf := make([]byte, 64<<10)
	if _, err := io.CopyBuffer(w, struct{ io.Reader }{f}, buf); !errors.Is(err, os.ErrDeadlineExceeded) {
		return
	}
	raw, err := f.SyscallConn()
	if err != nil {
		return
	}
	_ = raw.Control(func(fd uintptr) { // closed means that the host has gone
		const largestPipe = 1 << 20
		for left := largestPipe; left > 0; {
			n, _ := unix.Read(int(fd), buf)
			if n <= 0 {
				return
			}
			_, _ = w.Write(buf[:n])
			left -= n
		}
	})
}
