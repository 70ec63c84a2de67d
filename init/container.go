package initd

import (
	"errors"
	"os"
	"strings"

	"github.com/seinit/seinit/internal/sys/klog"
)

// enterContainer stands in for the first stage, whose work is all on things that the host shares.
func (b *boot) enterContainer() error {
	b.container, b.mode, b.override = true, disabled, true
	b.useLog(klog.Stderr("init"))
	b.cmdline = joinArgs(os.Args[1:])

	mounts, err := os.ReadFile("/proc/self/mountinfo")
	if err != nil {
		return errors.New("this container has no /proc; have its runtime mount one")
	}
	if filesystemAt("/dev", string(mounts)) == "devtmpfs" {
		return errors.New("this container's /dev is the host's, and init would write to it; give it a tmpfs of its own")
	}
	return os.MkdirAll(socketDir, 0o755)
}

// joinArgs spells arguments as a kernel command line.
func joinArgs(args []string) string {
	words := make([]string, len(args))
	for i, arg := range args {
		if words[i] = arg; strings.ContainsAny(arg, " \t\n") && !strings.Contains(arg, `"`) {
			words[i] = `"` + arg + `"`
		}
	}
	return strings.Join(words, " ")
}

// filesystemAt returns the type of the topmost mount at dir, according to the text of mountinfo.
func filesystemAt(dir, mountinfo string) (fstype string) {
	for line := range strings.Lines(mountinfo) {
		mount, filesystem, _ := strings.Cut(line, " - ")
		if fields := strings.Fields(mount); len(fields) > 4 && fields[4] == dir {
			fstype, _, _ = strings.Cut(filesystem, " ")
		}
	}
	return fstype
}
