package zygote

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// cgroups gives each launch a cgroup inside zygote's own. A process can leave its group and its session, and may
// share its uid with services, but only root can take it out of a cgroup.
type cgroups struct {
	root string // empty if the kernel has none that it can kill

	mu       sync.Mutex
	serial   int
	launches map[string]*launchCgroup // by folder
}

type launchCgroup struct {
	app   string
	ended bool // the launch is over, but processes that have left its group may run on
}

func newCgroups() *cgroups {
	c := &cgroups{launches: map[string]*launchCgroup{}}
	lines, _ := os.ReadFile("/proc/self/cgroup") // a kernel without cgroups has no such file
	for line := range strings.Lines(string(lines)) {
		own, isVersion2 := strings.CutPrefix(strings.TrimSpace(line), "0::")
		dir := filepath.Join("/sys/fs/cgroup", own)
		if _, err := os.Stat(dir + "/cgroup.kill"); isVersion2 && err == nil {
			c.root = dir
		}
	}
	return c
}

// create returns the open folder of a new cgroup. Once the launch is over, it must be released.
func (c *cgroups) create(app string) (*os.File, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.serial++
	dir := filepath.Join(c.root, app+"-"+strconv.Itoa(c.serial))
	if err := os.Mkdir(dir, 0o755); err != nil {
		return nil, fmt.Errorf("%s cannot start: %w", app, err)
	}
	f, err := os.OpenFile(dir, unix.O_PATH|unix.O_DIRECTORY, 0)
	c.launches[dir] = &launchCgroup{app: app, ended: err != nil}
	return f, err
}

// release removes the cgroups of all launches that are over and have left no process.
func (c *cgroups) release(f *os.File) {
	f.Close()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.launches[f.Name()].ended = true
	for dir, launch := range c.launches {
		if launch.ended && !errors.Is(unix.Rmdir(dir), unix.EBUSY) {
			delete(c.launches, dir)
		}
	}
}

// write sets a control file in every cgroup of an app.
func (c *cgroups) write(app, file, value string) (errs error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for dir, launch := range c.launches {
		if launch.app != app {
			continue
		}
		f, err := os.OpenFile(filepath.Join(dir, file), os.O_WRONLY, 0)
		if err == nil {
			_, err = f.WriteString(value)
			f.Close()
		}
		errs = errors.Join(errs, err)
	}
	return errs
}
