// Package adbd runs what a host asks for in the root shell. It is the target's end of the link, and of adb.
package adbd

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/seinit/seinit/daemon/internal/machine"
	"github.com/seinit/seinit/internal/proto/link"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/property"
)

// Serve answers hosts until the link ends or SIGTERM comes.
func Serve() error {
	shellContext()       // a later setenforce or reload must not change the choice
	syscall.Umask(0o022) // a service starts with 077, and a shell's files are often meant for others
	stop := make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGTERM)
	go followPort()
	ended := make(chan error, 1)
	go func() {
		// A debug image on a real device has no link. Were adbd to exit there, init would restart it for ever.
		port, err := connect()
		if err != nil {
			ended <- err
		} else if port != nil {
			ended <- serveLink(port)
		}
	}()
	select {
	case err := <-ended:
		return err
	case <-stop:
		commands.stop()
		return nil
	}
}

// daemonLog is the kernel's, which a container must leave alone.
var daemonLog = sync.OnceValue(func() *klog.Logger {
	if machine.Require() != nil {
		return klog.Stderr("adbd")
	}
	return klog.Kernel("adbd")
})

func serveLink(port io.ReadWriteCloser) error {
	session, err := link.Offer(port)
	if err != nil {
		return err
	}
	for {
		conn, err := session.Accept()
		if err != nil {
			return err
		}
		go serve(conn)
	}
}

// connect returns nil if there is no host.
func connect() (io.ReadWriteCloser, error) {
	if _, err := os.Lstat(link.Socket); err == nil {
		return net.Dial("unix", link.Socket)
	}
	if container, _ := property.Get("ro.container"); container == "1" {
		return nil, nil // one that seinit did not start
	}
	// The driver learns of ports and their names some time after it has loaded.
	const class = "/sys/class/virtio-ports"
	_, noDriver := os.Stat(class)
	for try := 0; noDriver == nil && try < 500; try++ {
		names, _ := filepath.Glob(class + "/*/name") // the pattern is well formed
		for _, path := range names {
			if name, _ := os.ReadFile(path); strings.TrimSpace(string(name)) == link.PortName {
				port, err := os.OpenFile("/dev/"+filepath.Base(filepath.Dir(path)), os.O_RDWR, 0)
				if !errors.Is(err, fs.ErrNotExist) {
					return port, err
				}
			}
		}
		time.Sleep(20 * time.Millisecond)
	}
	daemonLog().Errorf("%s", link.NoPort)
	return nil, nil
}

func serve(conn net.Conn) {
	defer conn.Close()
	stream := link.NewStream(conn)
	kind, body, err := stream.Receive()
	if err != nil || kind != link.Start {
		return
	}
	// If these sends fail, the host has gone and there is nobody to tell.
	if status, err := answer(stream, body); err != nil {
		_ = stream.Send(link.Failure, []byte(err.Error()))
	} else {
		_ = stream.SendJSON(link.Exit, status)
	}
}

func answer(stream *link.Stream, body []byte) (int, error) {
	var request link.Request
	if err := json.Unmarshal(body, &request); err != nil {
		return 0, err
	}
	if request.PowerOff {
		err := property.Set(context.Background(), "sys.powerctl", "shutdown")
		if err != nil {
			syscall.Sync() // the host will cut the power instead
		}
		return 0, err
	}

	// The host sends nothing more until the command has started, so this read ends early only if it has gone.
	ctx, hangUp := context.WithCancel(context.Background())
	defer hangUp()
	messages := receiveMessages(ctx, hangUp, func() (message, error) {
		kind, body, err := stream.Receive()
		m := message{kind: kind, body: body}
		if err == nil && kind == link.Resize {
			err = json.Unmarshal(body, &m.size)
		}
		return m, err
	})
	if request.AfterBoot {
		if err := property.Wait(ctx, "sys.boot_completed", "1"); err != nil {
			return 0, err
		}
	}
	status, err := run(ctx, request, client{
		feed:    func(in *input) { in.takeAll(messages) },
		stdout:  stream.Writer(link.Stdout),
		stderr:  stream.Writer(link.Stderr),
		started: func() { _ = stream.Send(link.Started, nil) }, // a lost host ends ctx
		probe: func() {
			if stream.Send(link.Stdout, nil) != nil {
				hangUp()
			}
		},
	})
	if errors.Is(err, errStopping) || status == 128+int(syscall.SIGTERM) && beingStopped() {
		// A stop signals adbd and its commands together. Whichever dies first, the host sees the link end.
		<-ctx.Done()
	}
	return status, err
}

// beingStopped reports whether init is stopping adbd, which it announces before it sends any signal.
func beingStopped() bool {
	state, _ := property.Get("init.svc.adbd")
	return state == "stopping"
}
