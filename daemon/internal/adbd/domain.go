package adbd

import (
	"errors"
	"strings"
	"sync"

	"github.com/seinit/seinit/selinux"
)

const (
	confinedContext = "u:r:shell:s0"
	// suContext is adbd's own under a foreign policy, as it is on Android after 'adb root'.
	suContext = "u:r:su:s0"
)

// ownContext is "" without SELinux.
var ownContext = sync.OnceValue(func() string {
	context, _ := selinux.CurrentLabel()
	if !strings.HasPrefix(context, "u:r:") {
		return ""
	}
	return context
})

// shellContext is the context of the root shell, or "" for adbd's own. Adbd names it, because
// under a policy that cannot label the initramfs no rule would lead there.
var shellContext = sync.OnceValue(func() string {
	if ownContext() == "" {
		return ""
	}
	if ownContext() == suContext && shellIsConfined() {
		return suContext
	}
	return confinedContext
})

// shellIsConfined reports whether the policy would stop a root shell in the domain shell from acting as root.
func shellIsConfined() bool {
	if enforcing, err := selinux.Enforcing(); err == nil && !enforcing {
		return false
	}
	class, classErr := selinux.LookupClass("capability")
	perm, permErr := selinux.LookupPerm("capability", "sys_admin")
	decision, err := selinux.ComputeAccess(confinedContext, confinedContext, class)
	if errors.Join(classErr, permErr, err) != nil {
		return true
	}
	return !decision.Permissive && decision.Allowed&perm == 0
}
