package logstore

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode"

	"pgregory.net/rapid"
)

type failer interface {
	Helper()
	Fatalf(string, ...any)
}

func check(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// A machine is one boot of a system with the smallest log.
type machine struct {
	Store
	writer  *Writer
	written int
}

func boot(t *testing.T, disk string) *machine {
	m := &machine{Store: Store{Memory: t.TempDir(), Disk: disk, Size: minSize}}
	m.restart(t)
	return m
}

func (m *machine) restart(t failer) {
	var err error
	m.writer, err = m.NewWriter()
	check(t, err)
}

// write adds records of about 1 KiB, whose PIDs count up.
func (m *machine) write(t failer, b Buffer, count int) {
	for range count {
		m.written++
		check(t, m.writer.Add(Record{
			Buffer: b, Uptime: time.Duration(m.written) * time.Second, Priority: 'I', PID: int32(m.written),
			Text: strings.Repeat("x", 1000),
		}))
	}
}

func (m *machine) read(t failer, boot int) (pids []int, gaps []string) {
	reader := m.NewReader(boot, Buffers, func(what string) { gaps = append(gaps, what) })
	check(t, reader.Read(func(r Record) bool {
		pids = append(pids, int(r.PID))
		return true
	}))
	return pids, gaps
}

func TestAFollowerSeesEachRecordOnceOrIsToldOfTheGap(t *testing.T) {
	m := boot(t, t.TempDir())
	last, told := 0, false
	reader := m.NewReader(ThisBoot, []Buffer{Kernel}, func(string) { told = true })
	rapid.Check(t, func(t *rapid.T) {
		for range 2 {
			m.write(t, Kernel, rapid.SampledFrom([]int{0, 1, 1, 15, 15, 140}).Draw(t, "records"))
			switch rapid.IntRange(0, 3).Draw(t, "then") {
			case 0:
				check(t, m.Archive())
			case 1:
				m.restart(t)
			}
		}
		check(t, reader.Read(func(r Record) bool {
			if pid := int(r.PID); pid <= last || (pid > last+1) != told {
				t.Fatalf("record %d follows %d; told of a gap: %v", pid, last, told)
			}
			last, told = int(r.PID), false
			return true
		}))
		if last != m.written {
			t.Fatalf("read up to %d of %d", last, m.written)
		}
	})
}

func TestRotationKeepsToTheSizeAndSparesTheOtherBuffers(t *testing.T) {
	m := boot(t, t.TempDir())
	m.write(t, Audit, 1)
	for range 20 {
		m.write(t, Main, 100)
		check(t, m.Archive())
		if used, err := m.Used(Main); err != nil || used > m.Size.Share(Main) {
			t.Fatalf("main takes %d bytes: %v", used, err)
		}
	}
	if inMemory, _ := list(m.Memory, Main); len(inMemory) != 1 {
		t.Errorf("memory still holds %v", inMemory)
	}
	pids, gaps := m.read(t, ThisBoot)
	if pids[0] != 1 || len(pids) < 450 || pids[len(pids)-1] != m.written || !slices.IsSorted(pids) || len(gaps) != 1 {
		t.Errorf("got the records %v, and the gaps %q", pids, gaps)
	}
}

func TestDamageCostsOnlyItsOwnLines(t *testing.T) {
	first := boot(t, t.TempDir())
	first.write(t, Main, 4)
	check(t, first.Archive())
	path := segment{1, Main, 1}.in(first.Disk)
	data, err := os.ReadFile(path)
	check(t, err)
	data[1500] = 'y'
	check(t, os.WriteFile(path, data[:len(data)-10], 0o644))

	second := boot(t, first.Disk)
	second.write(t, Main, 1)
	check(t, second.Archive())
	if boots, _ := second.EarlierBoots(); !slices.Equal(boots, []int{1}) {
		t.Fatalf("the earlier boots are %v", boots)
	}
	if pids, gaps := second.read(t, 1); !slices.Equal(pids, []int{1, 3}) || len(gaps) != 1 {
		t.Errorf("got the records %v, and the gaps %q", pids, gaps)
	}
}

func TestVersion1StaysReadable(t *testing.T) {
	m := boot(t, t.TempDir())
	const file = "seinit-log 1 0\nb6453ea0\t1700000000000001\t2500000\tW\t42\tsshd\tdropbear\ta\\tb\n"
	check(t, os.WriteFile(filepath.Join(m.Disk, "000007.main.000001"), []byte(file), 0o644))
	var got []Record
	check(t, m.NewReader(7, Buffers, func(what string) { t.Error(what) }).Read(func(r Record) bool {
		got = append(got, r)
		return true
	}))
	want := Record{Main, time.Unix(1700000000, 1000), 2500 * time.Millisecond, 'W', 42, "sshd", "dropbear", `a\tb`}
	if len(got) != 1 || got[0] != want {
		t.Errorf("got %v", got)
	}
}

func TestParseSize(t *testing.T) {
	for text, want := range map[string]Size{"": DefaultSize, "1048576": 1 << 20, "2048k": 2 << 20, "1G": 1 << 30} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("%q: got %d, %v", text, got, err)
		}
	}
	for _, text := range []string{"M", "64K", "2G", "-4M", "4MB", "4 M", "99999999999999999999"} {
		if got, err := ParseSize(text); got != DefaultSize || err == nil {
			t.Errorf("%q: got %d, %v", text, got, err)
		}
	}
}

func FuzzSegment(f *testing.F) {
	f.Add(append(encodeHeader(5), Record{Priority: 'I', Tag: "a\tb", Text: "c\nd\xff"}.encode()...))
	f.Fuzz(func(t *testing.T, data []byte) {
		c := cursor{missing: func(string) {}}
		c.parse(data, true)
		for _, r := range c.records {
			if strings.ContainsFunc(r.Name()+r.Text, unicode.IsControl) || len(r.Text) > MaxText {
				t.Errorf("read %s", strconv.Quote(r.Name()+r.Text))
			}
		}
		// Whatever a record holds, it is one line, and comes back.
		line := Record{Priority: 'I', Tag: string(data), Sender: "s", Text: string(data)}.encode()
		r, err := decode(line[:len(line)-1])
		if err != nil || r.Sender != "s" || bytes.Count(line, []byte("\n")) != 1 {
			t.Errorf("%q: %v", line, err)
		}
	})
}
