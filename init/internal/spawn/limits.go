package spawn

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/bare"
	"github.com/seinit/seinit/internal/config/rc"
)

const oomScoreFile = "/proc/self/oom_score_adj"

// SetRlimit sets a limit for the services that start from now on. Init's own is only ever raised,
// which also shows whether the kernel allows it: a low one could end PID 1.
func (s *Spawner) SetRlimit(limit rc.Rlimit) error {
	var own unix.Rlimit
	if err := unix.Prlimit(0, limit.Resource, nil, &own); err != nil {
		return err
	}
	if limit.Soft > own.Cur || limit.Hard > own.Max {
		raised := unix.Rlimit{Cur: max(own.Cur, limit.Soft), Max: max(own.Max, limit.Hard)}
		if err := unix.Prlimit(0, limit.Resource, &raised, nil); err != nil {
			return err
		}
	}
	s.rlimits = slices.DeleteFunc(s.rlimits, func(r rc.Rlimit) bool { return r.Resource == limit.Resource })
	s.rlimits = append(s.rlimits, limit)
	return nil
}

// restoreFileLimit undoes for services what the Go runtime did at start: it raises the soft limit
// on descriptors to one below the hard, and programs that use select break above the usual one.
func (s *Spawner) restoreFileLimit() {
	const usual = 1024
	var own unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &own) == nil && own.Cur == own.Max-1 {
		limit := rc.Rlimit{Resource: unix.RLIMIT_NOFILE, Soft: min(usual, own.Cur), Hard: own.Max}
		s.rlimits = append(s.rlimits, limit)
	}
}

// avoidOOMKiller has the OOM killer choose a service before init.
// The kernel spares a machine's PID 1 anyway, but not a container's.
func (s *Spawner) avoidOOMKiller() {
	text, _ := os.ReadFile(oomScoreFile) // 0 is the default
	score, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	if os.WriteFile(oomScoreFile, []byte("-1000"), 0) == nil {
		s.oomScore = max(score, 0)
	} else {
		// In a user namespace, scores can only be raised.
		s.oomScore = min(score+500, 1000)
	}
}

func (l *launch) schedule(s *bare.Script) {
	score := l.oomScore
	if l.def.OOMScore != nil {
		score = *l.def.OOMScore
	}
	l.write(s, "set oom_score_adjust", oomScoreFile, strconv.Itoa(score))
	if l.def.Priority != nil {
		s.Add("set priority", unix.SYS_SETPRIORITY, unix.PRIO_PROCESS, 0, uintptr(*l.def.Priority))
	}
	if l.def.IOPriority != 0 {
		const whoProcess = 1
		s.Add("set ioprio", unix.SYS_IOPRIO_SET, whoProcess, 0, uintptr(l.def.IOPriority))
	}
}

func (l *launch) limit(s *bare.Script) {
	for _, r := range l.rlimits {
		limit := bare.Pointer(s, &unix.Rlimit{Cur: r.Soft, Max: r.Hard})
		s.Add(fmt.Sprint("set rlimit ", r.Resource), unix.SYS_PRLIMIT64, 0, uintptr(r.Resource), limit, 0)
	}
	if mark := l.process.mark; mark != 0 {
		s.Try(unix.SYS_PRLIMIT64, 0, markResource, bare.Pointer(s, &unix.Rlimit{Cur: mark, Max: mark}), 0)
	}
}
