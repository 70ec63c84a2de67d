package selinux

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"golang.org/x/sys/unix"
)

// ErrUnknown means that the policy in force has no class, permission or boolean of that name.
var ErrUnknown = errors.New("not in the policy")

// Class is the number of an object class. It is valid only until the next policy load.
type Class uint16

// Perms is a set of permissions of one class. It is valid only until the next policy load.
type Perms uint32

// LookupClass returns the number of a class such as "property_service".
func LookupClass(class string) (Class, error) {
	n, err := readNumber("class/" + class + "/index")
	if !isName(class) || errors.Is(err, fs.ErrNotExist) {
		return 0, fmt.Errorf("class %s is %w", class, ErrUnknown)
	}
	return Class(n), err
}

// LookupPerm returns the bit of one permission of a class.
func LookupPerm(class, perm string) (Perms, error) {
	n, err := readNumber("class/" + class + "/perms/" + perm)
	if !isName(class) || !isName(perm) || errors.Is(err, fs.ErrNotExist) {
		return 0, fmt.Errorf("permission %s of class %s is %w", perm, class, ErrUnknown)
	} else if err != nil {
		return 0, err
	}
	return 1 << (n - 1), nil
}

// Decision is the kernel's answer for every permission of a class.
type Decision struct {
	Allowed    Perms
	AuditAllow Perms  // grants to log
	AuditDeny  Perms  // denials to log; dontaudit rules clear bits
	Seqno      uint32 // counts policy loads and boolean commits
	Permissive bool   // the source is a permissive domain
}

// ComputeAccess asks the kernel what a source context may do to a target context. It is not cached.
func ComputeAccess(source, target string, class Class) (Decision, error) {
	reply, err := query("access", source, target, class)
	if err != nil {
		return Decision{}, err
	}
	var d Decision
	var decided, flags uint32
	_, err = fmt.Sscanf(reply, "%x %x %x %x %d %x", &d.Allowed, &decided, &d.AuditAllow, &d.AuditDeny, &d.Seqno, &flags)
	if err != nil {
		return Decision{}, fmt.Errorf("%saccess replied %q: %w", root, reply, err)
	}
	d.Permissive = flags&1 != 0
	return d, nil
}

// ComputeCreate returns the context that a new object would get. For the class "process",
// with a program's context as the target, that is the domain which the program would run in.
func ComputeCreate(source, target string, class Class) (string, error) {
	return query("create", source, target, class)
}

func query(file, source, target string, class Class) (string, error) {
	for _, context := range [...]string{source, target} {
		// A space would shift the fields of the request.
		if context == "" || strings.ContainsFunc(context, func(r rune) bool { return r <= ' ' }) {
			return "", fmt.Errorf("%q is not a context", context)
		}
	}
	reply, err := transact(file, unix.O_RDWR, fmt.Appendf(nil, "%s %s %d", source, target, class))
	if errors.Is(err, unix.EINVAL) {
		return "", fmt.Errorf("%s or %s is not a valid context under the policy in force: %w", source, target, err)
	}
	return reply, err
}
