package spawn

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"
)

// procEntry is a process in a folder that stands in for /proc.
type procEntry struct {
	parent, session, childFaults int
	mark                         uint64
	cgroup                       string
}

func tableOf(t *testing.T, processes map[int]procEntry) *processTable {
	dir := t.TempDir()
	for pid, p := range processes {
		folder := filepath.Join(dir, strconv.Itoa(pid))
		err := os.Mkdir(folder, 0o755)
		const stat = "%d (a) S 7 b) S %d 0 %d 0 -1 0 90 %d 0 0\n" // the name imitates the fields
		for name, text := range map[string]string{
			"stat":   fmt.Sprintf(stat, pid, p.parent, p.session, p.childFaults),
			"limits": fmt.Sprintf("Limit\n%s  1  %d  locks\n", markRow, p.mark),
			"status": "Name:\ta\nUid:\t2000\t2000\t2000\t2000\n",
			"cgroup": "0::/" + p.cgroup + "\n",
		} {
			err = errors.Join(err, os.WriteFile(filepath.Join(folder, name), []byte(text), 0o644))
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	fd, err := unix.Open(dir, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { unix.Close(fd) })
	return &processTable{proc: fd}
}

// A real sender cannot be made to end at a chosen moment, so these cases are laid out as files.
func TestWhoMaySayReady(t *testing.T) {
	const main, sender, other, mark = 10, 20, 30, 5_000_000
	const same, different = "2000", "9999"
	type table = map[int]procEntry
	for _, c := range []struct {
		name      string
		uid       string
		processes table
		want      error
	}{
		{"in the session", different, table{sender: {parent: 1, session: main}}, nil},
		{"a child in a new session", different, table{sender: {parent: main, session: sender}}, nil},
		{"in the cgroup", different, table{sender: {parent: 1, cgroup: "a.service/inner"}}, nil},
		{"in a cgroup of a like name", same, table{sender: {parent: 1, cgroup: "a.service-1"}}, errOutsider},
		{"marked", same, table{sender: {parent: 1, mark: mark}}, nil},
		{"another user who copies the mark", different, table{sender: {parent: 1, mark: mark}}, errOutsider},
		{"gone, and nobody has waited", same, table{}, errSenderGone},
		{"gone, and an outsider has waited", same, table{other: {parent: 1, childFaults: 9}}, errSenderGone},
		{"gone, and the service has waited", same, table{other: {parent: main, childFaults: 9, mark: mark}}, nil},
		{"gone, of another user", different, table{other: {parent: main, childFaults: 9, mark: mark}}, errSenderGone},
	} {
		t.Run(c.name, func(t *testing.T) {
			c.processes[main] = procEntry{parent: 1, session: main, mark: mark, cgroup: "a.service"}
			p := &Process{spawner: &Spawner{table: tableOf(t, c.processes)}, mark: mark, cgroup: "a.service"}
			p.pid.Store(main)
			if err := p.checkSender(sender, c.uid); !errors.Is(err, c.want) {
				t.Errorf("got %v, want %v", err, c.want)
			}
		})
	}
}
