// Package spawn starts the process of a service, with everything that its options ask for in place
// before its first instruction, and finds and signals all that descend from it.
package spawn

import (
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/seinit/seinit/init/internal/bare"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/sys/ratelimit"
	"github.com/seinit/seinit/selinux/avc"
)

// Config is what a Spawner needs to know about the system.
type Config struct {
	Log                *klog.Logger
	Container, SELinux bool
	// Access is used only with SELinux.
	Access *avc.Cache
	// FileContext returns the label for a new file, or "".
	FileContext func(path string, mode fs.FileMode) string
	Property    rc.Properties
}

// Spawner holds what all services inherit. Its methods, but Permits, are for init's loop alone.
type Spawner struct {
	Config

	// These belong to the loop.
	env     []string
	rlimits []rc.Rlimit
	table   *processTable

	// Launches share these.
	oomScore         int // for services that set none
	ignored, handled []syscall.Signal
	cgroups          *cgroups // nil where there are none
	shareMounts      func()
	pidFiles         pidFileWriter
	noClone3         atomic.Bool
	notifySockets    atomic.Int64
	notifyRefusals   ratelimit.Limiter
}

// New prepares the calling process, which is PID 1, to start services.
func New(config Config) *Spawner {
	s := &Spawner{
		Config: config,
		env:    []string{"PATH=" + layout.Bin},
		table:  openProcessTable(),
	}
	s.shareMounts = sync.OnceFunc(s.makeMountsShared)
	for _, variable := range os.Environ() {
		if !strings.HasPrefix(variable, notifyVariable+"=") {
			s.env = setenv(s.env, variable)
		}
	}
	s.ignored, s.handled = bare.Dispositions()
	hideInherited()
	s.restoreFileLimit()
	s.avoidOOMKiller()
	if !s.Container {
		s.cgroups = openCgroups()
	}
	return s
}

// Export sets a variable for the services that start from now on.
func (s *Spawner) Export(name, value string) { s.env = setenv(s.env, name+"="+value) }

func setenv(env []string, variable string) []string {
	prefix := variable[:strings.IndexByte(variable, '=')+1]
	i := slices.IndexFunc(env, func(v string) bool { return strings.HasPrefix(v, prefix) })
	if i < 0 || prefix == "" {
		return append(env, variable)
	}
	env[i] = variable
	return env
}

// EndTurn follows each turn of the loop. It forgets which processes there were, and removes the cgroups
// whose last processes have ended since their release.
func (s *Spawner) EndTurn() {
	s.table.forget()
	if s.cgroups != nil {
		s.cgroups.sweep()
	}
}
