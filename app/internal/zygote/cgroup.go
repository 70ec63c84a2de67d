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

	"github.com/seinit/seinit/selinux"
)

// cgroups gives each launch a cgroup inside zygote's own. A process can leave its group and its session, and may
// share its uid with services, but only root can take it out of a cgroup.
type cgroups struct {
	root  string   // empty if the kernel has none that it can kill
	procs *os.File // the root's, from holdProcs

	mu       sync.Mutex
	serial   int
	launches map[string]*launchCgroup // by folder
}

type launchCgroup struct {
	app   string
	procs *os.File // from holdProcs
	ended bool     // the launch is over, but processes that have left its group may run on
}

func newCgroups() *cgroups {
	c := &cgroups{launches: map[string]*launchCgroup{}}
	lines, _ := os.ReadFile("/proc/self/cgroup") // a kernel without cgroups has no such file
	for line := range strings.Lines(string(lines)) {
		own, isVersion2 := strings.CutPrefix(strings.TrimSpace(line), "0::")
		dir := filepath.Join("/sys/fs/cgroup", own)
		if _, err := os.Stat(dir + "/cgroup.kill"); isVersion2 && err == nil {
			c.root, c.procs = dir, holdProcs(dir)
		}
	}
	return c
}

// holdProcs keeps a cgroup's list of processes open. To start a process in a cgroup, the kernel checks the right to
// write that list and the parent's. It does so without a path, and would otherwise take the filesystem's label.
func holdProcs(dir string) *os.File {
	f, _ := os.OpenFile(dir+"/cgroup.procs", unix.O_PATH, 0) // without it, the start says what is denied
	return f
}

// label returns the context that new cgroups get, or "" if there can be none.
func (c *cgroups) label() string {
	label, _ := selinux.LinkLabel(c.root) // an empty root is no file
	return label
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
	c.launches[dir] = &launchCgroup{app: app, procs: holdProcs(dir), ended: err != nil}
	return f, err
}

// release removes the cgroups of all launches that are over and have left no process.
func (c *cgroups) release(f *os.File) {
	f.Close()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.launches[f.Name()].procs.Close()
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
