package spawn

import (
	"slices"
	"strconv"
)

// ancestry says which process and which session a process comes from.
type ancestry struct{ parent, session int }

// ancestryOf returns zeros if the process is gone. It reads /proc/PID/status, because a read of /proc/PID/stat
// would block while the process hangs in exec.
func (t *processTable) ancestryOf(pid int) ancestry {
	found, ok := t.ancestries[pid]
	if ok {
		return found
	}
	status := t.read(pid, "status")
	found.parent, _ = strconv.Atoi(column(status, "PPid:", 0))
	found.session, _ = strconv.Atoi(column(status, "NSsid:", 0))
	if t.ancestries == nil {
		t.ancestries = map[int]ancestry{}
	}
	t.ancestries[pid] = found
	return found
}

// unmarked lists the processes of a table that have no mark of this init's.
func (t *processTable) unmarked(table map[uint64][]int) (pids []int) {
	for mark, group := range table {
		if mark < t.lastMark || mark >= t.markLimit {
			pids = append(pids, group...)
		}
	}
	return pids
}

// relatives finds the service's processes that have lost the mark, as happens when a wrapper resets their limits:
// those that share a session with one of the known processes, or descend from one. Every service starts in a
// session of its own, and no process can join another's.
//
// The sessions are kept for the next search, by which time the parents may have ended.
func (p *Process) relatives(known []int) (found []int) {
	t := p.spawner.table
	if p.sessions == nil {
		p.sessions = map[int]bool{p.PID(): true}
	}
	inKnownSession := func(pid int) bool { return p.sessions[t.ancestryOf(pid).session] }
	if p.reaped && len(known) == 0 && !t.mayRemainUnmarked(inKnownSession) {
		clear(p.sessions)
		return nil
	}

	members, inUse := map[int]bool{}, map[int]bool{}
	add := func(pid int) {
		members[pid] = true
		if session := t.ancestryOf(pid).session; session > 1 {
			p.sessions[session], inUse[session] = true, true
		}
	}
	for _, pid := range known {
		add(pid)
	}
	if !p.reaped {
		members[p.PID()], inUse[p.PID()] = true, true
	}
	candidates := t.unmarked(t.everyProcess())
	for before := -1; len(candidates) != before; {
		before = len(candidates)
		candidates = slices.DeleteFunc(candidates, func(pid int) bool {
			related := inKnownSession(pid) || members[t.ancestryOf(pid).parent]
			if related {
				add(pid)
				found = append(found, pid)
			}
			return related
		})
	}
	p.sessions = inUse // the number of an empty session may be given to another
	return found
}

// mayRemainUnmarked is mayRemain for processes without a mark. belongs says whether one is the service's.
func (t *processTable) mayRemainUnmarked(belongs func(pid int) bool) bool {
	return !t.readOrphans() || slices.ContainsFunc(t.unmarked(t.orphans), belongs)
}
