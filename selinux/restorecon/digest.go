package restorecon

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/filecon"
)

const digestAttr = layout.DigestAttr

// upToDate reports whether f need not be walked. If it must be, its digest is removed first.
// Otherwise a return to the old rules would skip f, although labels beneath it have changed.
func (w *worker) upToDate(f *folder) bool {
	var stored filecon.Digest
	_, err := unix.Fgetxattr(f.fd, digestAttr, stored[:])
	digest := f.rules.Digest()
	if stored == digest && !w.Force {
		return true
	}
	if w.DryRun {
		return false
	}
	if !errors.Is(err, unix.ENODATA) {
		w.digestFailed(f, unix.Fremovexattr(f.fd, digestAttr))
	}
	// An update looks at only some files, so it vouches for the rest only if an earlier walk did.
	if w.old == nil || stored == f.old.Digest() {
		f.digest = &digest
	}
	return false
}

func (w *worker) storeDigest(f *folder) {
	if f.digest != nil {
		w.digestFailed(f, unix.Fsetxattr(f.fd, digestAttr, f.digest[:], 0))
	}
}

func (w *worker) digestFailed(f *folder, err error) {
	if err != nil && !errors.Is(err, unix.EROFS) && !errors.Is(err, unix.ENODATA) {
		w.warn(digestAttr, f.prefix, fmt.Errorf("cannot write %s, which spares later walks: %w", digestAttr, err))
	}
}

// dropStaleDigestsAbove does for the folders above a named path what upToDate does for those beneath.
func (w *worker) dropStaleDigestsAbove(parent *folder, path string) {
	var st unix.Stat_t
	if w.DryRun || unix.Fstat(parent.fd, &st) != nil || !w.filesystemOf(parent.fd, st.Dev).disk {
		return
	}
	last, _, err := w.openParent(path, func(f *folder) {
		here, err := w.reach(f, self)
		if err != nil {
			return
		}
		var stored filecon.Digest
		if _, err := unix.Lgetxattr(here, digestAttr, stored[:]); err == nil && stored != f.rules.Digest() {
			w.digestFailed(f, unix.Lremovexattr(here, digestAttr))
		}
	})
	if err == nil {
		unix.Close(last.fd)
	}
}
