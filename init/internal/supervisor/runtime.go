package supervisor

import (
	"runtime"
	"runtime/debug"
	"sync"
	"time"
)

const (
	processors   = 2
	spareThreads = 8
	gcPercent    = 50
	// settleWait keeps garbage collection out of the way of the boot.
	settleWait = 2 * time.Second
)

// tuneRuntime keeps init small, and makes now the threads that it may need later: the Go runtime dies
// if it cannot make one, as happens when services have filled the process table. It never ends an idle thread.
func tuneRuntime() {
	runtime.GOMAXPROCS(min(processors, runtime.GOMAXPROCS(0)))
	var all sync.WaitGroup
	all.Add(spareThreads)
	for range spareThreads {
		go func() {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			all.Done()
			all.Wait()
		}()
	}
	all.Wait()
	time.AfterFunc(settleWait, func() {
		debug.SetGCPercent(gcPercent)
		debug.FreeOSMemory()
	})
}
