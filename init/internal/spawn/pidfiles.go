package spawn

import (
	"errors"
	"os"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/bare"
	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/internal/sys/klog"
)

// pidFileWait is how long a launch waits for its pid files. The service runs by then, and needs supervising.
const pidFileWait = time.Second

// joinPIDFiles has the child put itself into the cgroups that writepid names, where 0 stands for the writer.
func (l *launch) joinPIDFiles(s *bare.Script) {
	l.pidPaths = nil
	for _, path := range l.def.PIDFiles {
		switch {
		case l.shared(path):
		case isCgroupFile(path):
			l.write(s, "writepid "+path, path, "0")
		default:
			l.pidPaths = append(l.pidPaths, path)
		}
	}
}

func isCgroupFile(path string) bool {
	var fs unix.Statfs_t
	return unix.Statfs(path, &fs) == nil && (fs.Type == unix.CGROUP_SUPER_MAGIC || fs.Type == unix.CGROUP2_SUPER_MAGIC)
}

func (l *launch) writePIDFiles() {
	if len(l.pidPaths) == 0 {
		return
	}
	log := l.Log.Tag("init: " + l.def.Pos.String() + ": writepid")
	var written []<-chan struct{}
	for _, path := range l.pidPaths {
		written = append(written, l.pidFiles.write(path, l.process.PID(), log))
	}
	late := time.After(pidFileWait)
	for i, done := range written {
		select {
		case <-done:
		case <-late:
			log.Warnf("%s is written when its disk answers", l.pidPaths[i])
			return
		}
	}
}

// pidFileWriter has at most one write under way for each path, so that a frozen disk costs no thread at each restart.
type pidFileWriter struct {
	mu      sync.Mutex
	pending map[string]*pendingPID
}

type pendingPID struct {
	pid  int // the latest
	done chan struct{}
}

// write returns a channel that is closed when the file holds this pid or a later one.
func (w *pidFileWriter) write(path string, pid int, log *klog.Logger) <-chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	if p := w.pending[path]; p != nil {
		p.pid = pid
		return p.done
	}
	if w.pending == nil {
		w.pending = map[string]*pendingPID{}
	}
	p := &pendingPID{pid: pid, done: make(chan struct{})}
	w.pending[path] = p
	shutdown.Go(func() {
		defer close(p.done)
		for next := pid; next != 0; next = w.after(path, next) {
			if err := writePID(path, next); err != nil {
				log.Errorf("%v", err)
			}
		}
	})
	return p.done
}

// after returns the pid that has replaced the one just written, or 0 if there is none.
func (w *pidFileWriter) after(path string, written int) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	if latest := w.pending[path].pid; latest != written {
		return latest
	}
	delete(w.pending, path)
	return 0
}

func writePID(path string, pid int) error {
	const flags = os.O_WRONLY | os.O_CREATE | os.O_TRUNC | unix.O_NOFOLLOW | unix.O_NONBLOCK | unix.O_NOCTTY
	f, err := os.OpenFile(path, flags, 0o644)
	if err != nil {
		return err
	}
	_ = f.SetWriteDeadline(time.Now().Add(pidFileWait)) // only pipes and devices have deadlines
	_, err = f.WriteString(strconv.Itoa(pid))
	return errors.Join(err, f.Close())
}
