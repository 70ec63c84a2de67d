package output

import (
	"bytes"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/seinit/seinit/internal/sys/klog"
)

func TestRingKeepsTheEnd(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var ring Ring
		var all []byte
		for _, size := range rapid.SliceOfN(rapid.IntRange(0, 3*Size), 0, 8).Draw(t, "sizes") {
			for range size {
				all = append(all, byte('a'+len(all)%23))
			}
			ring.Add(all[len(all)-size:])
			if !bytes.Equal(ring.Bytes(), all[max(0, len(all)-Size):]) || cap(ring.data) > Size {
				t.Fatalf("wrong after %d bytes, with room for %d", len(all), cap(ring.data))
			}
		}
	})
}

func TestRingDropsACutLine(t *testing.T) {
	var ring Ring
	ring.Add([]byte(strings.Repeat("x", Size) + "\nwhole\n"))
	if got := string(ring.Bytes()); got != "whole\n" {
		t.Errorf("got %.40q", got)
	}
}

func TestLastLines(t *testing.T) {
	for name, c := range map[string]struct{ before, after, want string }{
		"only since the mark": {"old\n", "new\n", "new"},
		"nothing new":         {"old\n", "", ""},
		"no blank lines":      {"", "a\r\n\n \nb", "a b"},
		"the last ten":        {"", strings.Repeat("x\n", Size) + "y\n", "x x x x x x x x x y"},
		"a long line is cut":  {"", strings.Repeat("x", 1000), strings.Repeat("x", lastLineSize)},
	} {
		var ring Ring
		ring.Add([]byte(c.before))
		ring.Mark()
		ring.Add([]byte(c.after))
		if got := strings.Join(ring.LastLines(), " "); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestLines(t *testing.T) {
	var log strings.Builder
	lines := NewLines(klog.New("s", &log))
	lines.Add([]byte("a"))
	lines.Add([]byte("b\r\n" + strings.Repeat("x", 2*maxLine) + "\nlast"))
	lines.Flush()
	if want := "s: ab\ns: " + strings.Repeat("x", maxLine) + "\ns: last\n"; log.String() != want {
		t.Errorf("got %q", log.String())
	}
	lines.Add([]byte(strings.Repeat("flood\n", 10_000)))
	if n := strings.Count(log.String(), "flood"); n == 0 || n > 1000 {
		t.Errorf("%d lines of a flood were logged", n)
	}
}
