package bare

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	sigsetSize    = 8
	firstRealTime = 32
	lastSignal    = 64
	sigDefault    = 0
	sigIgnore     = 1
)

var faultSignals = []syscall.Signal{
	unix.SIGILL, unix.SIGTRAP, unix.SIGBUS, unix.SIGFPE, unix.SIGSEGV, unix.SIGSTKFLT, unix.SIGSYS,
}

// sigaction is the kernel's structure.
type sigaction struct {
	handler, flags, restorer uintptr
	mask                     uint64
}

//nolint:unused // the assembly reads the first two, and the third keeps their memory alive
var (
	goHandler   uintptr
	abortCalls  *call
	abortScript *Script
)

func handlers() (fault, abort uintptr)

func swapAction(sig syscall.Signal, action *sigaction) (old sigaction) {
	// This fails only for a signal that does not exist.
	_, _, _ = unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(sig),
		uintptr(unsafe.Pointer(action)), uintptr(unsafe.Pointer(&old)), sigsetSize, 0, 0)
	return old
}

// DropSentSignals discards two kinds of signal when a process sent them. Call it once.
//
// The Go runtime takes a fault signal that came through sigqueue for a real fault, even if the program has asked to be
// notified. And it leaves two real-time signals to the C library, at their default action. The kernel spares PID 1
// that action only while its first thread does not block the signal, as every signal handler does.
func DropSentSignals() {
	action := swapAction(unix.SIGSEGV, nil)
	goHandler = action.handler
	action.handler, _ = handlers()
	for _, sig := range faultSignals {
		swapAction(sig, &action)
	}
	for sig := syscall.Signal(firstRealTime); sig <= lastSignal; sig++ {
		if handler := swapAction(sig, nil).handler; handler == sigDefault || handler == sigIgnore {
			swapAction(sig, &action)
		}
	}
}

// OnAbort runs the script when a thread of PID 1 raises SIGABRT, as the Go runtime does after a fatal
// error if its traceback level is "crash". A SIGABRT from elsewhere is discarded.
func (s *Script) OnAbort() {
	abortScript, abortCalls = s, &s.calls[0]
	action := swapAction(unix.SIGSEGV, nil)
	_, action.handler = handlers()
	swapAction(unix.SIGABRT, &action)
}

// Dispositions returns the signals that this process ignores, and those that it handles.
func Dispositions() (ignored, handled []syscall.Signal) {
	for sig := syscall.Signal(1); sig <= lastSignal; sig++ {
		if handler := swapAction(sig, nil).handler; handler == sigIgnore {
			ignored = append(ignored, sig)
		} else if handler != sigDefault {
			handled = append(handled, sig)
		}
	}
	return ignored, handled
}

// ResetSignals appends the calls that give signals their default action.
func (s *Script) ResetSignals(signals []syscall.Signal) {
	for _, sig := range signals {
		s.Add("reset signals", unix.SYS_RT_SIGACTION, uintptr(sig), Pointer(s, new(sigaction)), 0, sigsetSize)
	}
}
