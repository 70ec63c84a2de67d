package initd

import (
	"errors"
	"os"
	"strings"

	"github.com/seinit/seinit/internal/sys/attributes"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/sys/mountinfo"
)

// enterContainer stands in for the first stage, whose work is all on things that the host shares.
func (b *boot) enterContainer() error {
	b.container, b.mode, b.policy.Override = true, disabled, true
	b.useLog(klog.Stderr("init"))
	b.cmdline = joinArgs(os.Args[1:])

	mounts, err := mountinfo.Read()
	if err != nil {
		return errors.New("this container has no /proc; have its runtime mount one")
	}
	if mounts.TypeAt("/dev") == "devtmpfs" {
		return errors.New("this container's /dev is the host's, and init would write to it; give it a tmpfs of its own")
	}
	if err := attributes.Apply(); err != nil {
		return err
	}
	return os.MkdirAll(socketDir, 0o755)
}

// joinArgs spells arguments as a kernel command line.
func joinArgs(args []string) string {
	words := make([]string, len(args))
	for i, arg := range args {
		words[i] = arg
		if strings.ContainsAny(arg, " \t\n") && !strings.Contains(arg, `"`) {
			words[i] = `"` + arg + `"`
		}
	}
	return strings.Join(words, " ")
}
