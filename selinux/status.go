package selinux

import (
	"fmt"
	"os"
	"runtime"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Status is the state of SELinux at one moment.
type Status struct {
	Sequence    uint32 // moves with every policy load, boolean commit and change of enforce mode
	PolicyLoads uint32 // counts policy loads and boolean commits
	Enforcing   bool
	DenyUnknown bool // permissions that the policy does not declare are denied
}

// StatusPage is the kernel's status, mapped into memory so that reading it takes no system call.
type StatusPage struct {
	mapping []byte
}

// OpenStatus maps the status page.
func OpenStatus() (*StatusPage, error) {
	f, err := os.Open(root + "status")
	if err != nil {
		return nil, err
	}
	defer f.Close()
	mapping, err := unix.Mmap(int(f.Fd()), 0, os.Getpagesize(), unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("map %s: %w", f.Name(), err)
	}
	return &StatusPage{mapping}, nil
}

// Read returns a consistent copy of the status.
func (p *StatusPage) Read() Status {
	page := (*struct{ version, sequence, enforcing, loads, denyUnknown atomic.Uint32 })(unsafe.Pointer(&p.mapping[0]))
	for {
		s := Status{page.sequence.Load(), page.loads.Load(), page.enforcing.Load() != 0, page.denyUnknown.Load() != 0}
		if s.Sequence%2 == 0 && s.Sequence == page.sequence.Load() {
			return s
		}
		runtime.Gosched()
	}
}

// Close unmaps the page, which must not be read afterwards.
func (p *StatusPage) Close() error { return unix.Munmap(p.mapping) }
