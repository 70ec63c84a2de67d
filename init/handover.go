package initd

import (
	"fmt"
	"os"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/security"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/selinux/policydb"
)

const (
	secondStageArg = "--second-stage"
	// handoverVar carries the start time, a security.Handover and the boot disk across the exec.
	handoverVar    = "SEINIT_HANDOVER"
	handoverFormat = "%d %t %t %q"
)

// enterDomain loads the policy and runs init again in its own domain: a process with several threads
// can change domain only at exec.
func (b *boot) enterDomain(image *policydb.Policy) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	reopenConsole()
	policy, err := security.LoadFirstPolicy(b.log, image)
	if err != nil {
		return err
	}
	runtime.LockOSThread() // the exec label belongs to the thread
	if err := policy.Prepare(self, b.mode == enforcing); err != nil {
		return err
	}
	handover := fmt.Sprintf(handoverFormat, b.started, policy.Override, policy.Labelled, b.bootDisk)
	env := append([]string{handoverVar + "=" + handover}, os.Environ()...)
	err = unix.Exec(self, []string{self, secondStageArg}, env)
	return fmt.Errorf("cannot run %s in the domain %s: %w", self, domain.Init, err)
}

// reopenConsole moves the standard files to the node in /dev. The kernel opened one in the root filesystem,
// which is out of reach by now and so cannot get the console's label.
func reopenConsole() {
	console, err := unix.Open("/dev/console", unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	if err != nil {
		return // the machine has no console
	}
	defer unix.Close(console)
	for fd := range 3 {
		_ = unix.Dup3(console, fd, 0) // at worst the old file stays
	}
}

// resume picks up where enterDomain left off.
func (b *boot) resume() error {
	b.useLog(klog.Kernel("init"))
	_, err := fmt.Sscanf(os.Getenv(handoverVar), handoverFormat,
		&b.started, &b.policy.Override, &b.policy.Labelled, &b.bootDisk)
	if err != nil {
		return fmt.Errorf("%s is for init's own use", secondStageArg)
	}
	current, err := selinux.CurrentLabel()
	if err != nil {
		return err
	}
	if current != domain.Init {
		return fmt.Errorf("init runs as %s, not as %s", current, domain.Init)
	}
	if _, err := b.readCmdline(); err != nil {
		return err
	}
	return os.Unsetenv(handoverVar)
}
