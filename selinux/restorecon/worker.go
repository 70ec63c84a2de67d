package restorecon

import (
	"fmt"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/selinux/internal/xattr"
)

// worthHiring is the number of files after which more threads repay their start.
const worthHiring = 1000

// A crew shares tasks among workers. It starts with one.
type crew struct {
	tasks      chan func(*worker)
	unfinished sync.WaitGroup
	working    sync.WaitGroup
	hired      atomic.Bool
	home       int        // the caller's working directory
	deep       sync.Mutex // see deepLevel
}

// A worker owns a thread with a working directory of its own. Before Linux 6.13 no call reads or
// writes an attribute relative to a descriptor, and opening each file would be slower.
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
	r.home = -1
	if r.Changed != nil || r.Problem != nil || r.Progress != nil {
		r.home, _ = unix.Open(".", unix.O_PATH|unix.O_CLOEXEC, 0)
	}
	r.working.Go(r.work)
}

func (r *run) hire() {
	for range runtime.GOMAXPROCS(0) - 1 {
		r.working.Go(r.work)
		r.hired.Store(true)
	}
}

func (r *run) end() {
	close(r.tasks)
	r.working.Wait()
	if r.home >= 0 {
		unix.Close(r.home)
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
	if !r.hired.Load() || f.depth >= deepLevel || len(r.tasks) == cap(r.tasks) {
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
	// The thread is never unlocked, so it ends with the goroutine. The main thread cannot end:
	// it is held out of reach while another is found.
	runtime.LockOSThread()
	if unix.Gettid() == unix.Getpid() {
		defer runtime.UnlockOSThread()
		var other sync.WaitGroup
		other.Go(r.work)
		other.Wait()
		return
	}
	w := &worker{run: r, private: unix.Unshare(unix.CLONE_FS) == nil}
	for task := range r.tasks {
		w.do(task)
	}
	if w.private {
		// The thread outlives the call by a moment, in which it must not keep a filesystem busy.
		_ = unix.Chdir("/")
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
	if !w.private { // a seccomp filter forbids unshare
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

// goHome prepares for a call to one of the caller's functions, which may use relative paths.
func (w *worker) goHome() {
	if w.cwd != nil && unix.Fchdir(w.home) != nil {
		_ = unix.Chdir("/") // the caller may not search its own folder, and so cannot be using it
	}
	w.cwd = nil
}
