// Package container runs a system's init as PID 1 under runc.
package container

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/remote"
	"github.com/seinit/seinit/host/internal/tools"
)

// The files of a bundle.
const (
	rootName   = "root"
	socketName = "link"
	pidName    = "pid"
)

// Config describes a container.
type Config struct {
	Image *image.Image
	Args  []string // for init
	Data  *os.File // the locked folder for /data; nil for one in memory
	Log   io.Writer
}

// Container is a running one.
type Container struct {
	keeper   *exec.Cmd
	orders   io.WriteCloser
	listener net.Listener
}

// Check says what this machine lacks to run a container.
func Check() error {
	if _, err := tools.Find("runc"); err != nil {
		return err
	}
	_, err := idMappings()
	return err
}

// Start starts a container. A keeper process owns it, and removes every trace of it when it
// ends or when this process does.
func Start(c Config) (*Container, error) {
	bundle, err := os.MkdirTemp("", "seinit-container-")
	if err == nil {
		bundle, err = filepath.Abs(bundle)
	}
	if err == nil {
		bundle, err = filepath.EvalSymlinks(bundle) // runc refuses a root behind a link
	}
	if err != nil {
		return nil, err
	}
	k := &Container{keeper: exec.Command("/proc/self/exe", KeeperCommand, bundle)}
	k.keeper.Args[0] = os.Args[0]
	k.keeper.Stdout, k.keeper.Stderr = c.Log, c.Log
	// A session of its own spares the keeper the signals that end this process.
	k.keeper.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if c.Data != nil {
		k.keeper.ExtraFiles = []*os.File{c.Data} // so that the lock lasts as long as the container
	}
	k.orders, err = k.keeper.StdinPipe()
	if err == nil {
		err = k.keeper.Start()
	}
	if err != nil {
		return nil, errors.Join(err, os.Remove(bundle))
	}
	if err := k.prepare(c, bundle); err != nil {
		k.Kill()
		_ = k.Wait() // err says more
		return nil, err
	}
	k.order(orderStart)
	return k, nil
}

func (k *Container) prepare(c Config, bundle string) error {
	spec, err := c.spec(bundle)
	if err != nil {
		return err
	}
	text, err := json.Marshal(spec)
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(bundle, "config.json"), text, 0o600); err != nil {
		return err
	}
	if err := c.Image.WriteFolder(filepath.Join(bundle, rootName)); err != nil {
		return err
	}
	dir, err := os.Open(bundle)
	if err != nil {
		return err
	}
	defer dir.Close()
	listener, err := remote.Folder{File: dir}.Listen(socketName)
	if err == nil {
		k.listener = listener
	}
	return err
}

// ServeLink hands each connection that adbd makes to serve.
func (k *Container) ServeLink(serve func(io.ReadWriteCloser)) {
	for {
		conn, err := k.listener.Accept()
		if err != nil {
			return
		}
		go serve(conn)
	}
}

func (k *Container) order(order byte) { _, _ = k.orders.Write([]byte{order}) } // Wait reports a keeper that has ended

// Terminate sends init SIGTERM.
func (k *Container) Terminate() { k.order(orderTerminate) }

// Kill ends every process in the container at once.
func (k *Container) Kill() { _ = k.orders.Close() } // closing twice does no harm

// Wait returns once the container has ended and all of its log has been written.
func (k *Container) Wait() error {
	err := k.keeper.Wait()
	if k.listener != nil {
		k.listener.Close()
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return fmt.Errorf("the container ended with %s", exit.ProcessState)
	}
	return err
}
