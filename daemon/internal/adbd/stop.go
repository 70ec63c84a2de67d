package adbd

import (
	"errors"
	"sync"
	"time"
)

// flushLimit is how long a stop waits for a host that is not reading.
const flushLimit = 2 * time.Second

var errStopping = errors.New("adbd is stopping")

// commands are those that adbd is running.
var commands = runningCommands{stopping: make(chan struct{})}

// runningCommands lets a stop wait for output that the host has not been sent yet,
// such as the last lines of a script that powers off.
type runningCommands struct {
	stopping chan struct{}
	running  sync.RWMutex // each command holds it for reading
}

// begin counts a command until done is called. The command must finish its output once stopping is closed.
func (c *runningCommands) begin() (stopping <-chan struct{}, done func()) {
	c.running.RLock()
	return c.stopping, c.running.RUnlock
}

// stop returns once each command's output so far is sent. No command begins afterwards.
func (c *runningCommands) stop() {
	close(c.stopping)
	flushed := make(chan struct{})
	go func() {
		c.running.Lock()
		close(flushed)
	}()
	select {
	case <-flushed:
	case <-time.After(flushLimit):
	}
}
