// Package bare makes system calls in the two places where Go code cannot run: in a child between clone
// and exec, and in a signal handler. A few lines of assembly work through a list prepared beforehand.
//
// The standard library's fork cannot set limits, priorities, the bounding set or an OOM score in the
// child, and a helper program to do so would double the cost of every start.
package bare

import (
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// call is laid out for the assembly.
type call struct {
	trap    uintptr
	args    [6]uintptr
	mayFail uintptr
	result  int // negative for an errno
}

// Script is a list of system calls whose last one does not return.
// The process exits with status 127 at the first that fails.
type Script struct {
	calls  []call
	steps  []string
	memory []unsafe.Pointer // what the arguments point to
}

// Add appends a call. Step names it in an error.
func (s *Script) Add(step string, trap uintptr, args ...uintptr) {
	c := call{trap: trap}
	copy(c.args[:], args)
	s.calls, s.steps = append(s.calls, c), append(s.steps, step)
}

// Try appends a call that may fail.
func (s *Script) Try(trap uintptr, args ...uintptr) {
	s.Add("", trap, args...)
	s.calls[len(s.calls)-1].mayFail = 1
}

// Pointer returns p as an argument. What it points to stays in place as long as the script lives.
func Pointer[T any](s *Script, p *T) uintptr {
	s.memory = append(s.memory, unsafe.Pointer(p))
	return uintptr(unsafe.Pointer(p))
}

// String returns text as a C string.
func (s *Script) String(text string) uintptr { return Pointer(s, &append([]byte(text), 0)[0]) }

// Strings returns a list of C strings that ends in a null pointer.
func (s *Script) Strings(texts []string) uintptr {
	list := make([]uintptr, len(texts)+1)
	for i, text := range texts {
		list[i] = s.String(text)
	}
	return Pointer(s, &list[0])
}

// UnblockSignals appends the call that empties the signal mask, which exec would keep.
func (s *Script) UnblockSignals() {
	s.Add("unblock signals", unix.SYS_RT_SIGPROCMASK, unix.SIG_SETMASK, Pointer(s, new(uint64)), 0, sigsetSize)
}

// StepError says which call of a script failed.
type StepError struct {
	Step  string
	Errno syscall.Errno
}

func (e *StepError) Error() string { return e.Step + ": " + e.Errno.Error() }
func (e *StepError) Unwrap() error { return e.Errno }

// Fork makes the clone or clone3 call given, and runs the script in the child with all signals blocked.
// With CLONE_VM and CLONE_VFORK it returns after the child's exec, or with the step that failed.
// The child must be reaped either way. CLONE_PARENT_SETTID gives its pid.
func (s *Script) Fork(trap uintptr, args ...uintptr) error {
	clone := &call{trap: trap}
	copy(clone.args[:], args)
	var all, old unix.Sigset_t
	for i := range all.Val {
		all.Val[i] = ^all.Val[i]
	}
	runtime.LockOSThread()
	_ = unix.PthreadSigmask(unix.SIG_SETMASK, &all, &old) // cannot fail with these arguments
	fork(clone, &s.calls[0])
	_ = unix.PthreadSigmask(unix.SIG_SETMASK, &old, nil)
	runtime.UnlockOSThread()
	if clone.result < 0 {
		return &StepError{"fork", syscall.Errno(-clone.result)}
	}
	for i, c := range s.calls {
		if c.result < 0 && c.mayFail == 0 {
			return &StepError{s.steps[i], syscall.Errno(-c.result)}
		}
	}
	return nil
}

// fork does not touch the stack in the child, which shares it with the parent.
func fork(clone, script *call)
