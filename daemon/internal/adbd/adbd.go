// Package adbd is the target's end of the link to the host: it runs what the host asks for in the root shell.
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
	"syscall"
	"time"

	"github.com/seinit/seinit/internal/proto/link"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/property"
)

// Serve answers the host until the link ends or SIGTERM comes.
func Serve() error {
	port, err := connect()
	if err != nil {
		return err
	}
	stop := make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGTERM)
	ended := make(chan error, 1)
	// A debug image on a real device has no host. Were adbd to exit there, init would restart it for ever.
	if port != nil {
		go func() { ended <- serveLink(port) }()
	}
	select {
	case err := <-ended:
		return err
	case <-stop:
		commands.stop()
		return nil
	}
}

func serveLink(port io.ReadWriteCloser) error {
	shellContext()       // a later setenforce or reload must not change the choice
	syscall.Umask(0o022) // a service starts with 077, and a shell's files are often meant for others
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
	klog.Kernel("adbd").Errorf("%s", link.NoPort)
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
	input := make(chan message)
	go func() {
		defer hangUp()
		for {
			kind, body, err := stream.Receive()
			if err != nil {
				return
			}
			m := message{kind: kind, body: body}
			if kind == link.Resize && json.Unmarshal(body, &m.size) != nil {
				continue
			}
			select {
			case input <- m:
			case <-ctx.Done():
				return
			}
		}
	}()
	if request.AfterBoot {
		if err := property.Wait(ctx, "sys.boot_completed", "1"); err != nil {
			return 0, err
		}
	}
	status, err := run(ctx, request, client{
		input:   input,
		stdout:  stream.Writer(link.Stdout),
		stderr:  stream.Writer(link.Stderr),
		started: func() { _ = stream.Send(link.Started, nil) }, // a lost host ends ctx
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
