// Package rights asks the policy what init may do, so that init can leave out what would be logged as a denial.
package rights

import (
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/selinux"
)

// Has reports whether init has all of perms on the target context. While SELinux is off it has them all.
func Has(target, className string, perms ...string) bool {
	if !selinux.Enabled() {
		return true
	}
	class, err := selinux.LookupClass(className)
	if err != nil {
		return false
	}
	decision, err := selinux.ComputeAccess(domain.Init, target, class)
	if err != nil {
		return false
	}
	for _, name := range perms {
		if perm, err := selinux.LookupPerm(className, name); err != nil || decision.Allowed&perm == 0 {
			return false
		}
	}
	return true
}

// MayLoadModules reports whether init may load the kernel modules that have this label.
func MayLoadModules(label string) bool {
	return Has(domain.Init, "capability", "sys_module") && Has(label, "system", "module_load")
}
