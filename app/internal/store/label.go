package store

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/selinux"
)

func (e entry) procPath() string { return "/proc/self/fd/" + strconv.Itoa(e.dir) + "/" + e.name }

func (labels Labels) apply(e entry) error { return setLabel(e.procPath(), labels(e.path)) }

func setLabel(path, context string) error {
	err := selinux.SetLinkLabel(path, context)
	for errors.Is(err, unix.ENOSPC) && dropAttribute(path) {
		err = selinux.SetLinkLabel(path, context)
	}
	if err != nil {
		return fmt.Errorf("cannot label it %s: %w", context, errors.Unwrap(err))
	}
	return nil
}

// dropAttribute makes room for a longer label. A file's extended attributes share a fixed space,
// which the app can fill with its own, or with an access control list.
func dropAttribute(path string) (dropped bool) {
	names := make([]byte, 64<<10)
	n, err := unix.Llistxattr(path, names)
	if err != nil {
		return false
	}
	for _, prefix := range []string{"user.", "system.posix_acl_"} {
		for name := range strings.SplitSeq(string(names[:n]), "\x00") {
			if strings.HasPrefix(name, prefix) {
				return unix.Lremovexattr(path, name) == nil
			}
		}
	}
	return false
}
