package qemu

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/arch"
)

// CheckKVM says why KVM cannot run a target here, or returns nil if it can.
func CheckKVM(a arch.Arch) error {
	if !a.Native() {
		return fmt.Errorf("this machine is %s, not %s", runtime.GOARCH, a.Name)
	}
	// Some virtual machines have a /dev/kvm that opens, and then cannot run an ordinary kernel.
	if a.Name == "amd64" {
		info, err := os.ReadFile("/proc/cpuinfo")
		if err != nil {
			return err
		} else if !regexp.MustCompile(`\b(vmx|svm)\b`).Match(info) {
			return errors.New("the processor offers no virtualisation (neither vmx nor svm)")
		}
	}
	kvm, err := os.OpenFile("/dev/kvm", os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer kvm.Close()
	const createVM = 0xae01
	vm, err := unix.IoctlRetInt(int(kvm.Fd()), createVM)
	if err != nil {
		return fmt.Errorf("/dev/kvm cannot make a machine: %w", err)
	}
	return unix.Close(vm)
}
