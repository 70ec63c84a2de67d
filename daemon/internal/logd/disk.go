package logd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/daemon/internal/logstore"
	"github.com/seinit/seinit/daemon/internal/machine"
	"github.com/seinit/seinit/internal/sys/peer"
	"github.com/seinit/seinit/property"
)

const (
	// dataReady is the property that logd.rc sets once the log's folder on /data exists and has its label.
	dataReady = "logd.data_ready"
	// syncPause is the least time between two passes, which spares a flash disk.
	syncPause = time.Second
	// requestWait is how long a client has to send its request.
	requestWait = 5 * time.Second
)

// An archiver does all that waits for the disk.
type archiver struct {
	log     *log
	mu      sync.Mutex
	failing bool
}

func (a *archiver) run(ctx context.Context) {
	if property.Wait(ctx, dataReady, "1") != nil {
		return
	}
	for range a.log.changed {
		if a.pass() != nil {
			a.log.wakeArchiver()
		}
		time.Sleep(syncPause)
	}
}

// pass brings the disk up to date, and notes when that begins or ceases to fail.
func (a *archiver) pass() error {
	if machine.Property(dataReady) != "1" {
		return nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	err := a.log.store.Archive()
	switch {
	case err != nil && !a.failing:
		a.log.notef(logstore.System, 'E', "the log stays in memory for now: %v", err)
	case err == nil && a.failing:
		a.log.notef(logstore.System, 'I', "the log is written to %s again", a.log.store.Disk)
	}
	a.failing = err != nil
	return err
}

// clear carries out a request on the control socket.
func (a *archiver) clear(request []string, client peer.Identity) error {
	if len(request) < 2 || request[0] != logstore.ClearThisBoot && request[0] != logstore.ClearEarlier {
		return errors.New("unknown request")
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	earlier := request[0] == logstore.ClearEarlier
	for _, name := range request[1:] {
		b := logstore.Buffer(name)
		if !slices.Contains(logstore.Buffers, b) {
			return fmt.Errorf("there is no buffer %q", name)
		}
		if !earlier {
			if err := a.log.clearMemory(b); err != nil {
				return err
			}
		}
		if machine.Property(dataReady) == "1" {
			if err := a.log.store.ClearDisk(b, earlier); err != nil {
				return err
			}
		}
	}
	a.log.notef(logstore.System, 'I', "%s, asked for by %s", strings.Join(request, " "), client.Audit())
	return nil
}

// serveControl answers logcat -c. The socket's mode and the policy say who may ask.
func serveControl(ctx context.Context, a *archiver, listener *os.File) {
	err := accept(ctx, listener, func(conn *os.File, client peer.Identity) {
		_ = conn.SetDeadline(time.Now().Add(requestWait)) // the socket does not block, so it takes one
		request := make([]byte, 256)
		n, err := conn.Read(request)
		if err == nil {
			err = a.clear(strings.Fields(string(request[:n])), client)
		}
		reply := logstore.Done
		if err != nil {
			reply = err.Error()
		}
		_ = conn.SetDeadline(time.Time{})
		_, _ = conn.WriteString(reply) // the client may be gone
	})
	if err != nil {
		a.log.notef(logstore.System, 'E', "logcat -c will not work: %v", err)
	}
}

// accept serves the clients of a listening socket, one at a time.
func accept(ctx context.Context, listener *os.File, serve func(*os.File, peer.Identity)) error {
	return follow(ctx, listener, func(fd int) error {
		fd, _, err := unix.Accept4(fd, unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK)
		if err != nil {
			return err
		}
		conn := os.NewFile(uintptr(fd), "connection")
		defer conn.Close()
		client, err := peer.Identify(fd, false)
		if err == nil {
			serve(conn, client)
		}
		return err
	})
}
