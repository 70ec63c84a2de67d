package shutdown

import (
	"os"
	"os/signal"
	"runtime/debug"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/bare"
	"github.com/seinit/seinit/internal/sys/klog"
)

// Until Protect says otherwise, assume a container: that way nothing of a host's is touched.
var (
	log       = klog.New("init", os.Stderr)
	container = true
)

var signals = make(chan os.Signal, 8)

// The names under which init runs itself after a crash.
const (
	crashedMachine   = "init (crashed)"
	crashedContainer = "init (crashed in a container)"
)

// Protect keeps signals from ending the process, has Ctrl-Alt-Del sent to it, and turns a crash of the
// Go runtime into an orderly reboot. It is called once, before anything else in this package.
func Protect(logger *klog.Logger, inContainer bool) {
	log, container = logger, inContainer
	signal.Notify(signals, unix.SIGINT, unix.SIGTERM, unix.SIGUSR1, unix.SIGUSR2, unix.SIGPWR)
	// The runtime ignores the remaining signals by itself. signal.Ignore would be inherited by services.
	signal.Notify(make(chan os.Signal, 1), unix.SIGHUP, unix.SIGQUIT, unix.SIGPIPE)
	bare.DropSentSignals()

	// No Go code can run after a fatal error, so a new copy of the program takes over.
	name := crashedContainer
	if !container {
		name = crashedMachine
		if err := unix.Reboot(unix.LINUX_REBOOT_CMD_CAD_OFF); err != nil {
			log.Warnf("Ctrl-Alt-Del will reboot without a shutdown: %v", err)
		}
	}
	s := new(bare.Script)
	s.Add("exec", unix.SYS_EXECVE, s.String("/proc/self/exe"), s.Strings([]string{name}), s.Strings(nil))
	s.OnAbort()
	debug.SetTraceback("crash")
}

// Signals delivers the signals that may ask for a shutdown, those that came since Protect included.
func Signals() <-chan os.Signal { return signals }

// AfterCrash finishes the system if this process is the copy that took over after a crash, and otherwise returns.
func AfterCrash() {
	switch os.Args[0] {
	case crashedMachine:
		Protect(klog.Kernel("init"), false)
	case crashedContainer:
		Protect(klog.Stderr("init"), true)
	default:
		return
	}
	log.Errorf("init crashed; its trace is on the console")
	Finish(Request{Reboot: true, Failed: true})
}

// Go runs f in a goroutine under Recover.
func Go(f func()) {
	go func() {
		defer Recover()
		f()
	}()
}

// Recover, when deferred, logs a panic and reboots in order.
func Recover() {
	if report(recover()) {
		Finish(Request{Reboot: true, Failed: true})
	}
}

func report(panicked any) bool {
	if panicked != nil {
		log.Errorf("panic: %v", panicked)
		log.Lines(klog.Error, string(debug.Stack()))
	}
	return panicked != nil
}
