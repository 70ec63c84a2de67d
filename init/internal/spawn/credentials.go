package spawn

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/bare"
	"github.com/seinit/seinit/internal/config/ids"
)

type credentials struct {
	uid, gid uint32
	groups   []uint32
}

// lookUp finds the ids of a user, who may be "" for root, and of groups, of which the first is the primary one.
func lookUp(user string, groups []string) (c credentials, err error) {
	if user != "" {
		c.uid, err = ids.System.User(user)
		if err != nil {
			return c, err
		}
	}
	for i, name := range groups {
		gid, err := ids.System.Group(name)
		if err != nil {
			return c, err
		}
		if i == 0 {
			c.gid = gid
		} else {
			c.groups = append(c.groups, gid)
		}
	}
	return c, nil
}

// assume has the child take on c, with exactly the given capabilities if there is a list.
func (c credentials) assume(s *bare.Script, capabilities *uint64) {
	const capabilityBits = 64
	if capabilities != nil {
		s.Add("keep capabilities", unix.SYS_PRCTL, unix.PR_SET_KEEPCAPS, 1)
		for bit := range uintptr(capabilityBits) {
			// The kernel may know more capabilities than have names here.
			if _, err := unix.PrctlRetInt(unix.PR_CAPBSET_READ, bit, 0, 0, 0); err != nil {
				break
			} else if *capabilities&(1<<bit) == 0 {
				s.Add("drop capabilities", unix.SYS_PRCTL, unix.PR_CAPBSET_DROP, bit)
			}
		}
	}
	if len(c.groups) > 0 {
		s.Add("set groups", sysSetgroups, uintptr(len(c.groups)), bare.Pointer(s, &c.groups[0]))
	} else if inherited, err := unix.Getgroups(); err != nil || len(inherited) > 0 && !groupsFixed() {
		s.Add("clear groups", sysSetgroups, 0, 0)
	}
	if c.gid != 0 {
		s.Add(fmt.Sprint("set gid ", c.gid), sysSetgid, uintptr(c.gid))
	}
	if c.uid != 0 {
		s.Add(fmt.Sprint("set uid ", c.uid), sysSetuid, uintptr(c.uid))
	}
	if capabilities == nil && c.uid == 0 {
		return
	}
	// Another user with no list gets none: changing the uid alone would leave the inheritable set.
	var set uint64
	if capabilities != nil {
		set = *capabilities
	}
	low, high := uint32(set), uint32(set>>32)
	header := &unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	data := &[2]unix.CapUserData{
		{Effective: low, Permitted: low, Inheritable: low},
		{Effective: high, Permitted: high, Inheritable: high},
	}
	s.Add("set capabilities", unix.SYS_CAPSET, bare.Pointer(s, header), bare.Pointer(s, data))
	for bit := range uintptr(capabilityBits) {
		if set&(1<<bit) != 0 {
			s.Add("raise ambient capabilities", unix.SYS_PRCTL, unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_RAISE, bit)
		}
	}
}

// groupsFixed reports whether this is a user namespace in which the kernel lets nobody change groups.
func groupsFixed() bool {
	text, _ := os.ReadFile("/proc/self/setgroups") // absent without user namespaces
	return string(text) == "deny\n"
}
