package spawn

import (
	"slices"
	"strconv"
)

// ties are what joins a process to others.
type ties struct{ parent, session int }

// tiesOf reads the file status, since stat waits for a process whose exec hangs. It returns zeros if that is gone.
func (t *processTable) tiesOf(pid int) ties {
	found, ok := t.ties[pid]
	if ok {
		return found
	}
	status := t.read(pid, "status")
	found.parent, _ = strconv.Atoi(column(status, "PPid:", 0))
	found.session, _ = strconv.Atoi(column(status, "NSsid:", 0))
	if t.ties == nil {
		t.ties = map[int]ties{}
	}
	t.ties[pid] = found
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
	inKnownSession := func(pid int) bool { return p.sessions[t.tiesOf(pid).session] }
	if p.reaped && len(known) == 0 && !t.mayRemainUnmarked(inKnownSession) {
		clear(p.sessions)
		return nil
	}

	members, inUse := map[int]bool{}, map[int]bool{}
	add := func(pid int) {
		members[pid] = true
		if session := t.tiesOf(pid).session; session > 1 {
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
			related := inKnownSession(pid) || members[t.tiesOf(pid).parent]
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

// mayRemainUnmarked is mayRemain for processes without a mark, which belongs recognises.
func (t *processTable) mayRemainUnmarked(belongs func(pid int) bool) bool {
	return !t.readOrphans() || slices.ContainsFunc(t.unmarked(t.orphans), belongs)
}
