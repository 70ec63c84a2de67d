package restorecon

import (
	"fmt"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/selinux/internal/xattr"
)

// parallelAfter is the number of files after which more threads repay their start.
const parallelAfter = 1000

// workers are the goroutines that share the tasks of a run. There is one at first.
type workers struct {
	tasks      chan func(*worker)
	unfinished sync.WaitGroup
	working    sync.WaitGroup
	parallel   atomic.Bool
	callerCwd  int        // the caller's working directory
	deep       sync.Mutex // see deepLevel
}

// A worker is one of them. Before Linux 6.13 no call reads or writes an attribute relative to a descriptor,
// so it changes into each folder, on a thread whose working directory is its own, or else goes through /proc.
type worker struct {
	*run
	private bool    // the thread's working directory is its own
	cwd     *folder // where it is

	dirents []byte // a stack: the batch being visited in each open folder
	name    []byte // for system calls
	labels  xattr.Buffers
}

func (r *run) begin() {
	r.tasks = make(chan func(*worker), 2*runtime.GOMAXPROCS(0))
	r.callerCwd = -1
	if r.Changed != nil || r.Problem != nil || r.Progress != nil {
		r.callerCwd, _ = unix.Open(".", unix.O_PATH|unix.O_CLOEXEC, 0)
	}
	r.working.Go(r.work)
}

func (r *run) startWorkers() {
	for range runtime.GOMAXPROCS(0) - 1 {
		r.working.Go(r.work)
		r.parallel.Store(true)
	}
}

func (r *run) end() {
	close(r.tasks)
	r.working.Wait()
	if r.callerCwd >= 0 {
		unix.Close(r.callerCwd)
	}
}

// await returns when a task, and all that it gave away, is done.
func (r *run) await(task func(*worker)) {
	r.unfinished.Add(1)
	r.tasks <- task
	r.unfinished.Wait()
}

// offer gives away some entries of a folder, if the others are short of work.
func (r *run) offer(f *folder, dirents string) bool {
	if !r.parallel.Load() || f.depth >= deepLevel || len(r.tasks) == cap(r.tasks) {
		return false
	}
	given := strings.Clone(dirents)
	f.users.Add(1)
	r.unfinished.Add(1)
	select {
	case r.tasks <- func(w *worker) { w.visitAll(f, given); w.release(f) }:
		return true
	default:
		f.users.Add(-1)
		r.unfinished.Done()
		return false
	}
}

func (r *run) work() {
	// A thread with its own working directory must end after the run. PID 1 cannot afford that:
	// it makes its threads in advance, since the Go runtime dies if the process table is full.
	if os.Getpid() == 1 {
		(&worker{run: r}).serve()
		return
	}
	// The thread is never unlocked, so it ends with the goroutine. The main thread cannot end, so a goroutine
	// that lands on it keeps it locked and starts another, which must then get a different thread.
	runtime.LockOSThread()
	if unix.Gettid() == unix.Getpid() {
		defer runtime.UnlockOSThread()
		var other sync.WaitGroup
		other.Go(r.work)
		other.Wait()
		return
	}
	w := &worker{run: r, private: unix.Unshare(unix.CLONE_FS) == nil}
	w.serve()
	if w.private {
		// The thread outlives the call by a moment, in which it must not keep a filesystem busy.
		_ = unix.Chdir("/")
	}
}

func (w *worker) serve() {
	for task := range w.tasks {
		w.do(task)
	}
}

func (w *worker) do(task func(*worker)) {
	defer w.unfinished.Done()
	defer func() {
		// The caller, which may be PID 1, has no way to catch a panic on this goroutine.
		if cause := recover(); cause != nil {
			w.fail(nil, "restorecon", fmt.Errorf("internal error: %v", cause))
		}
	}()
	task(w)
}

// reach returns a path to an entry of f that passes through no other folder by name.
func (w *worker) reach(f *folder, name string) (string, error) {
	if !w.private { // this is PID 1, or a seccomp filter forbids unshare
		return "/proc/self/fd/" + strconv.Itoa(f.fd) + "/" + name, nil
	}
	if w.cwd != f {
		if err := unix.Fchdir(f.fd); err != nil {
			return "", err
		}
		w.cwd = f
	}
	return name, nil
}

// restoreCwd prepares for a call to one of the caller's functions, which may use relative paths.
func (w *worker) restoreCwd() {
	if w.cwd != nil && unix.Fchdir(w.callerCwd) != nil {
		_ = unix.Chdir("/") // the caller may not search its own folder, and so cannot be using it
	}
	w.cwd = nil
}
