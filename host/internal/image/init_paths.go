package image

import (
	"bytes"
	"debug/elf"
	"fmt"
	"path"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/shebang"
	"github.com/seinit/seinit/textfile"
)

// initPaths are what the kernel tries, in order, if its command line names no init. The next is /bin/sh.
var initPaths = []string{"/sbin/init", "/etc/init", "/bin/init"}

// addInitPaths links to init from those paths that are free. /etc/init is taken, by the folder of rc files.
func (im *Image) addInitPaths() error {
	for _, name := range initPaths {
		dir, err := im.mkdir(path.Dir(name))
		if err != nil || im.entries[path.Join(dir, "init")] != nil {
			continue // the system has put something else there, which VerifyInitPaths judges
		}
		if err := im.symlink(name, layout.Init); err != nil {
			return err
		}
	}
	return nil
}

// VerifyInitPaths refuses an image from which the kernel could start anything but init as PID 1.
func (im *Image) VerifyInitPaths() error {
	const risk = "the kernel could start another program as PID 1, with no policy"
	if err := im.verifyRunnable(layout.Init); err != nil {
		return fmt.Errorf("%s, since init cannot run: %w", risk, err)
	}
	for _, name := range initPaths {
		e := im.lookup(name)
		if e != im.lookup(layout.Init) && (name != "/etc/init" || !e.is(unix.S_IFDIR)) {
			return fmt.Errorf("%s, since %s does not lead to %s: remove it from the system", risk, name, layout.Init)
		}
	}
	return nil
}

// verifyRunnable says why the kernel would refuse to run a file, which may be a script.
func (im *Image) verifyRunnable(name string) error {
	const maxInterpreters = 4 // as in the kernel
	for range maxInterpreters + 1 {
		e := im.lookup(name)
		if !e.is(unix.S_IFREG) || e.mode&0o111 == 0 {
			return fmt.Errorf("%s is not a file with a run bit", name)
		}
		for _, p := range im.Warnings {
			if p.Severity == textfile.Error && e.origin != "" && p.File == e.origin {
				return p
			}
		}
		if bytes.HasPrefix(e.data, []byte(elf.ELFMAG)) {
			return nil
		}
		interpreter, err := shebang.Interpreter(name, e.data)
		if err != nil {
			return err
		} else if interpreter == "" {
			return fmt.Errorf("%s is neither a program nor a script", name)
		}
		name = interpreter
	}
	return fmt.Errorf("%s: %w", name, unix.ELOOP)
}
