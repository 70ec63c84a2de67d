package container

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/seinit/seinit/host/internal/tools"
)

// KeeperCommand is the hidden command of seinit that calls Keep.
const KeeperCommand = "keep-container"

// What the keeper reads. The end of its input, which also comes if seinit is killed, means to kill the container.
const (
	orderStart     = 's'
	orderTerminate = 't'
)

// Keep runs the container in a bundle, removes the bundle, and returns init's exit status.
// It exists because runc leaves a container running when it is killed itself.
func Keep(bundle string, orders io.Reader) (status int, err error) {
	if matched, _ := filepath.Match("seinit-container-*", filepath.Base(bundle)); !matched {
		return 0, errors.New("this command is for 'seinit boot --container' alone")
	}
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE) // the reader of the log may be dead
	syscall.CloseOnExec(3)                                  // the lock on /data
	defer func() { err = errors.Join(err, remove(bundle)) }()
	order := make([]byte, 1)
	if _, err := io.ReadFull(orders, order); err != nil {
		return 0, nil
	}
	path, err := tools.Find("runc")
	if err != nil {
		return 0, err
	}
	state, id := filepath.Join(bundle, "state"), filepath.Base(bundle)
	runc := exec.Command(path, "--root", state, "run", "--bundle", bundle,
		"--pid-file", filepath.Join(bundle, pidName), id)
	runc.Stdout, runc.Stderr = os.Stdout, os.Stderr
	if err := runc.Start(); err != nil {
		return 0, err
	}
	go func() {
		for {
			if _, err := io.ReadFull(orders, order); err != nil {
				signalInit(bundle, syscall.SIGKILL)
				return
			}
			signalInit(bundle, syscall.SIGTERM)
		}
	}()
	if err := runc.Wait(); runc.ProcessState == nil {
		return 0, err
	} else if !runc.ProcessState.Exited() {
		_, deleteErr := tools.Output(context.Background(), nil, "runc", "--root", state, "delete", "--force", id)
		return 0, errors.Join(errors.New("runc: "+runc.ProcessState.String()), deleteErr)
	}
	return runc.ProcessState.ExitCode(), nil
}

// signalInit waits for runc to say who init is. If it never does, the keeper ends when runc does.
func signalInit(bundle string, sig syscall.Signal) {
	for {
		text, _ := os.ReadFile(filepath.Join(bundle, pidName))
		if pid, err := strconv.Atoi(string(text)); err == nil && pid > 1 {
			_ = syscall.Kill(pid, sig) // it may have just ended
			return
		}
		time.Sleep(5 * time.Millisecond)
	}
}

func remove(bundle string) error {
	err := os.RemoveAll(bundle)
	if !errors.Is(err, fs.ErrPermission) {
		return err
	}
	// What the container's other users made can be removed only by someone who has their ids.
	_, err = tools.Output(context.Background(), nil,
		"unshare", "--map-root-user", "--map-auto", "rm", "-rf", "--", bundle)
	return err
}
