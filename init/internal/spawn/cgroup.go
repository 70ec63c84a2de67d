package spawn

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/rc"
)

const cgroupRoot = "/sys/fs/cgroup"

// cgroups makes a version 2 cgroup for each start of a service.
type cgroups struct {
	root int // a descriptor, since an rc file may mount something over the folder

	mu     sync.Mutex
	serial int
	dying  []string // released, but not yet empty
}

func openCgroups() *cgroups {
	fd, err := unix.Open(cgroupRoot, unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	var fs unix.Statfs_t
	if unix.Fstatfs(fd, &fs) != nil || fs.Type != unix.CGROUP2_SUPER_MAGIC {
		unix.Close(fd)
		return nil
	}
	return &cgroups{root: fd}
}

func (l *launch) makeCgroup() error {
	limited := l.def.Memory != rc.Memory{}
	if l.cgroups == nil {
		if limited {
			l.Log.Warnf("%s: the memory limits of %s are skipped: init has no cgroups here", l.def.Pos, l.def.Name)
		}
		return nil
	}
	name, err := l.cgroups.create(cmp.Or(l.def.Name, "exec"))
	if err != nil && !limited {
		l.Log.Warnf("%s: %s gets no cgroup: %v", l.def.Pos, l.args[0], err)
		return nil
	} else if err == nil {
		l.process.cgroup = name
		l.cgroupFD, err = l.keep(unix.Openat(l.cgroups.root, name, unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0))
	}
	if err != nil {
		return fmt.Errorf("make its cgroup: %w", err)
	}
	if limited {
		if err := l.limitMemory(name); err != nil {
			return fmt.Errorf("limit its memory: %w", err)
		}
	}
	return nil
}

func (l *launch) limitMemory(cgroup string) error {
	m := l.def.Memory
	if value := l.Property(m.PercentProperty); m.PercentProperty != "" && value != "" {
		percent, err := strconv.Atoi(value)
		if err != nil || percent < 0 || percent > 100 {
			return fmt.Errorf("property %s is not a percentage", m.PercentProperty)
		}
		m.Percent = percent
	}
	if m.Percent != 0 {
		var info unix.Sysinfo_t
		if err := unix.Sysinfo(&info); err != nil {
			return err
		}
		m.Limit = int64(info.Totalram) * int64(info.Unit) / 100 * int64(m.Percent)
	}
	// The controller slows every start, so it is off until a service needs it.
	if err := l.cgroups.write("cgroup.subtree_control", "+memory"); err != nil {
		return fmt.Errorf("%w; the kernel needs CONFIG_MEMCG", err)
	}
	for file, bytes := range map[string]int64{"memory.max": m.Limit, "memory.low": m.SoftLimit} {
		if bytes != 0 {
			if err := l.cgroups.write(cgroup+"/"+file, strconv.FormatInt(bytes, 10)); err != nil {
				return err
			}
		}
	}
	return nil
}

// create never reuses a cgroup: the last run's may still hold processes that are being killed.
func (c *cgroups) create(service string) (string, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	// With this suffix, no service's name clashes with one of the kernel's files.
	name := service + ".service"
	for {
		err := unix.Mkdirat(c.root, name, 0o755)
		if !errors.Is(err, unix.EEXIST) {
			return name, err
		}
		c.serial++
		name = service + ".service-" + strconv.Itoa(c.serial)
	}
}

func (c *cgroups) open(path string, mode int) (*os.File, error) {
	fd, err := unix.Openat(c.root, path, mode|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: cgroupRoot + "/" + path, Err: err}
	}
	return os.NewFile(uintptr(fd), cgroupRoot+"/"+path), nil
}

func (c *cgroups) write(path, text string) error {
	f, err := c.open(path, unix.O_WRONLY)
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = f.WriteString(text)
	return err
}

// tree returns a cgroup and those that the service has made inside it, the innermost first.
func (c *cgroups) tree(name string) (names []string) {
	if dir, err := c.open(name, unix.O_RDONLY|unix.O_DIRECTORY); err == nil {
		entries, _ := dir.ReadDir(0) // it may have just been removed
		dir.Close()
		for _, entry := range entries {
			if entry.IsDir() {
				names = append(names, c.tree(name+"/"+entry.Name())...)
			}
		}
	}
	return append(names, name)
}

// processes lists the pids in a cgroup's tree.
func (c *cgroups) processes(name string) (pids []int) {
	for _, cgroup := range c.tree(name) {
		pids = append(pids, parsePIDs(readAt(c.root, cgroup+"/cgroup.procs"))...)
	}
	return pids
}

func (c *cgroups) kill(name string) {
	if c.write(name+"/cgroup.kill", "1") == nil {
		return
	}
	// Before Linux 5.14, one by one. Those that fork meanwhile are caught by the next call.
	for _, pid := range c.processes(name) {
		_ = unix.Kill(pid, unix.SIGKILL) // it may have just ended
	}
}

// remove removes a cgroup if it is empty, and reports whether there is no more to be done about it.
func (c *cgroups) remove(name string) bool {
	return !errors.Is(unix.Unlinkat(c.root, name, unix.AT_REMOVEDIR), unix.EBUSY)
}

// destroy is remove for a cgroup that may still hold processes or other cgroups.
func (c *cgroups) destroy(name string) (gone bool) {
	if c.remove(name) {
		return true
	}
	c.kill(name)
	for _, cgroup := range c.tree(name) {
		gone = c.remove(cgroup)
	}
	return gone
}

// release destroys a cgroup now, or in a later sweep.
func (c *cgroups) release(name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.destroy(name) {
		c.dying = append(c.dying, name)
	}
}

func (c *cgroups) sweep() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.dying = slices.DeleteFunc(c.dying, c.destroy)
}
