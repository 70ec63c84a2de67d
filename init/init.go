// Package initd is PID 1. It takes a system from the kernel's hand-over to a running action loop.
package initd

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/security"
	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/init/internal/supervisor"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/klog"
)

const notPID1 = `init: this program must be PID 1, of a machine or of a container, and has done nothing.
To try a system, run 'seinit boot' or 'seinit boot --container'. To control a running one, use initctl.`

// boot is what the stages have found out about the system.
type boot struct {
	log       *klog.Logger
	started   int64 // when PID 1 began, in nanoseconds since the kernel did
	container bool
	debug     bool   // the image is of the debug variant
	cmdline   string // the kernel's, or in a container init's own arguments
	// bootPartUUID is the bootloader's name for a partition, and bootDisk the kernel's for the disk that has it.
	bootPartUUID, bootDisk string
	verityRoot             string // the device of the root, if a disk's initramfs has mounted it
	mode                   mode
	policy                 security.Handover
}

// Main runs init and never returns. In any process but PID 1 it exits with status 2.
func Main() {
	if os.Getpid() != 1 {
		fmt.Fprintln(os.Stderr, notPID1)
		os.Exit(2)
	}
	shutdown.AfterCrash()
	defer shutdown.Recover()

	variant, _ := os.ReadFile(layout.Variant) // without the file, the stricter variant holds
	b := &boot{
		started: supervisor.SinceKernelStart().Nanoseconds(),
		debug:   layout.IsDebug(variant),
	}
	resumed := slices.Contains(os.Args[1:], secondStageArg)
	var err error
	switch {
	case inContainer(resumed):
		err = b.enterContainer()
	case resumed:
		err = b.resume()
	default:
		err = b.firstStage()
	}
	if err == nil {
		err = b.secondStage()
	}
	b.fail(err)
}

// inContainer asks the kernel, since files and variables are the runtime's to forge or forget.
// Only the machine's own PID 1 may choose what Ctrl-Alt-Del does; the request changes nothing,
// as it names the default. Once a policy is loaded, EPERM may come from that instead.
func inContainer(policyLoaded bool) bool {
	request := uint32(unix.LINUX_REBOOT_CMD_CAD_ON) // as a constant it overflows a 32-bit int
	err := unix.Reboot(int(request))
	return err != nil && (!policyLoaded || errors.Is(err, unix.EINVAL))
}

// useLog also claims the signals and the crash handler, which report to the log.
func (b *boot) useLog(log *klog.Logger) {
	b.log = log
	shutdown.Protect(log, b.container)
}

// fail says why the system cannot boot, and ends it with nothing started.
func (b *boot) fail(why error) {
	if !b.container {
		const consoleLevel = 8 // syslog(2): show errors even under loglevel=0
		_, _, _ = unix.Syscall(unix.SYS_SYSLOG, consoleLevel, 0, uintptr(klog.Warning))
	}
	b.log.Tag(strings.TrimSuffix(layout.FatalPrefix, ": ")).Lines(klog.Error, why.Error())
	shutdown.Finish(shutdown.Request{Reboot: true, Failed: true})
}
