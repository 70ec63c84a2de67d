package spawn

import (
	"math"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// A cgroup does not hold all of a service: a container has none, a policy may deny them, and a process can move
// to another. So each start also gets a mark, a number of its own as the limit on file locks. Linux has not
// enforced that limit since 2.4.25, keeps it across fork, exec, setsid and setuid, and shows it in /proc.
const (
	markResource = unix.RLIMIT_LOCKS
	markRow      = "Max file locks"
	// lowestMark is far above any number of locks that a program might compare with its limit.
	lowestMark = 1 << 20
)

// processTable finds processes by their marks.
type processTable struct {
	proc  int          // a descriptor, since an rc file may change the root; negative without a /proc of init's own
	mains map[int]bool // the main processes, whose marks need not be read

	// The marks given out are those from lastMark to below markLimit.
	lastMark, markLimit uint64

	// These hold pids by mark, and are read at most once in a turn of the loop.
	all, orphans map[uint64][]int
	// ancestries holds what has been read in this turn, by pid.
	ancestries map[int]ancestry
}

func openProcessTable() *processTable {
	t := &processTable{proc: -1, mains: map[int]bool{}}
	// The /proc of another PID namespace would name the wrong processes.
	self, _ := os.Readlink("/proc/self")
	var own unix.Rlimit
	if self != strconv.Itoa(os.Getpid()) || unix.Getrlimit(markResource, &own) != nil || own.Max < 4*lowestMark {
		return t
	}
	if fd, err := unix.Open("/proc", unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0); err == nil {
		// Marks count down, since a limit can always be lowered. A random start keeps them apart from those of
		// another init that this one runs under.
		highest := min(own.Max, math.MaxInt32)
		t.proc, t.lastMark = fd, highest-rand.Uint64N(highest/2)
		t.markLimit = t.lastMark
	}
	return t
}

// newMark returns 0 if marks cannot be used.
func (t *processTable) newMark() uint64 {
	if t.lastMark <= lowestMark {
		return 0
	}
	t.lastMark--
	return t.lastMark
}

func (t *processTable) forget() { t.all, t.orphans, t.ancestries = nil, nil, nil }

// marked lists the processes that have a mark, but for the main one. Those that wait to be reaped count.
func (t *processTable) marked(mark uint64) []int { return t.everyProcess()[mark] }

func (t *processTable) everyProcess() map[uint64][]int {
	if t.all == nil {
		t.all = t.byMark(t.everyPID())
	}
	return t.all
}

// mayRemain is a quick test for a service whose main process has ended. If any of its processes is left,
// init is now the parent of one.
func (t *processTable) mayRemain(mark uint64) bool {
	return !t.readOrphans() || len(t.orphans[mark]) > 0
}

// readOrphans fills in orphans, and reports whether it could.
func (t *processTable) readOrphans() bool {
	if t.orphans == nil {
		// The kernel gives orphans to the first thread.
		children, ok := readFileAt(t.proc, "self/task/"+strconv.Itoa(os.Getpid())+"/children")
		if !ok {
			return false // the kernel lacks CONFIG_PROC_CHILDREN
		}
		t.orphans = t.byMark(parsePIDs(children))
	}
	return true
}

func (t *processTable) byMark(pids []int) map[uint64][]int {
	found := map[uint64][]int{}
	for _, pid := range pids {
		if !t.mains[pid] {
			mark := t.markOf(pid)
			found[mark] = append(found[mark], pid)
		}
	}
	return found
}

func (t *processTable) everyPID() []int {
	fd, err := unix.Openat(t.proc, ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	dir := os.NewFile(uintptr(fd), "/proc")
	defer dir.Close()
	names, _ := dir.Readdirnames(0) // a part of the list is better than none
	return parsePIDs(strings.Join(names, " "))
}

// read returns a file of a process, or "" if that is gone. Any goroutine may call it, and markOf.
func (t *processTable) read(pid int, file string) string {
	return readAt(t.proc, strconv.Itoa(pid)+"/"+file)
}

func (t *processTable) markOf(pid int) uint64 {
	const hardColumn = 1
	mark, _ := strconv.ParseUint(column(t.read(pid, "limits"), markRow, hardColumn), 10, 64) // "unlimited" is none
	return mark
}

// column returns a word from the row of a /proc file that has the given heading, or "".
func column(text, heading string, index int) string {
	_, rest, _ := strings.Cut(text, "\n"+heading)
	row, _, _ := strings.Cut(rest, "\n")
	if words := strings.Fields(row); index < len(words) {
		return words[index]
	}
	return ""
}

// parsePIDs leaves out all that is not the pid of another process than init.
func parsePIDs(text string) (pids []int) {
	for word := range strings.FieldsSeq(text) {
		if pid, err := strconv.Atoi(word); err == nil && pid > 1 {
			pids = append(pids, pid)
		}
	}
	return pids
}

// readAt returns a file of the kernel, or "" if it cannot be read.
func readAt(dir int, path string) string {
	text, _ := readFileAt(dir, path)
	return text
}

func readFileAt(dir int, path string) (text string, ok bool) {
	fd, err := unix.Openat(dir, path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return "", false
	}
	defer unix.Close(fd)
	var all strings.Builder
	var chunk [2048]byte
	for {
		n, err := unix.Read(fd, chunk[:])
		if n <= 0 {
			return all.String(), err == nil
		}
		all.Write(chunk[:n])
	}
}
