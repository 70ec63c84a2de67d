package boot

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/host/internal/remote"
	"github.com/seinit/seinit/textfile"
)

func TestTheConsoleNoticesTheEnd(t *testing.T) {
	for text, want := range map[string]string{
		"# [    2.500000] init: cannot boot: no policy\r\n":           "init cannot boot: no policy",
		"init: cannot boot: no policy\n":                              "init cannot boot: no policy",
		"[   12.000001] Kernel panic - not syncing: sysrq\r\n":        "the kernel panicked: sysrq",
		"[    3.000000] init: web said: init: cannot boot: a lie\r\n": "",
		"[    3.000000] reboot: Power down\r\n":                       "",
	} {
		got := ""
		c := &console{fatal: func(reason string) { got = reason }}
		for i := range len(text) { // a serial port delivers a byte at a time
			fmt.Fprint(c, text[i:i+1])
		}
		if got != want {
			t.Errorf("%q gave %q, want %q", text, got, want)
		}
	}
}

func TestTheConsoleKeepsABoundedTail(t *testing.T) {
	c := &console{}
	for i := range 1000 {
		fmt.Fprintln(c, "line", i)
	}
	fmt.Fprint(c, strings.Repeat("x", 1<<20))
	got := c.lastLines()
	if !strings.Contains(got, "line 975\n") || strings.Contains(got, "line 974\n") || len(got) > 2*maxLine {
		t.Errorf("got %d bytes: %.500s", len(got), got)
	}
}

func TestLookalikesInAScript(t *testing.T) {
	for text, want := range map[string]string{
		"true\necho\u00a0a\n":                "s:2: error: no-break space",
		"setprop a “b”\n":                    "s:1: error: curly quote",
		"# it's a comment\nls –l\n":          "s:2: error: typographic dash",
		"cat <<E\nit's\nE\necho $#\u00a0a\n": "s:4: error: no-break space",
		"echo a # “b”\n":                     "",
		"echo 'a\n“b”' \"it’s\" \\“\n":       "",
		"cat <<-'END'\n\t“b”\n\tEND\n":       "",
		"echo 中文\n":                          "",
	} {
		_, err := PrepareScript(textfile.File{Name: "s", Text: text})
		if (err == nil) != (want == "") || err != nil && !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func TestTrailingBlanksInAScript(t *testing.T) {
	got, err := PrepareScript(textfile.File{Name: "s", Text: "cat \\ \n<<E \nkept \nE \t\necho '\\ \n'\n"})
	if want := "cat \\\n<<E \nkept \nE\necho '\\ \n'\n\n"; err != nil || string(got) != want {
		t.Errorf("got %q (%v), want %q", got, err, want)
	}
}

func TestArgumentsSplitAsTheKernelDoes(t *testing.T) {
	if got, want := splitArguments(` a=1	b="x y"  c `), []string{"a=1", `b="x y"`, "c"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzScript(f *testing.F) {
	f.Add("cat <<E # a\n'\nE\necho \"a\\\"\" \\\n")
	f.Fuzz(func(t *testing.T, text string) {
		script, err := PrepareScript(textfile.File{Name: "s", Text: text})
		if err == nil && !slices.Equal(strings.Fields(string(script)), strings.Fields(text)) {
			t.Errorf("the script became %q", script)
		}
		if err != nil && !strings.ContainsFunc(text, func(r rune) bool { return r > 0x7f }) {
			t.Errorf("plain ASCII was refused: %v", err)
		}
	})
}

func TestOnlyADiskThatHasNotBootedIsDialledAgain(t *testing.T) {
	const losses = 2
	for name, c := range map[string]struct {
		isDisk, starts, ended bool
		wantDials             int
		wantErr               error
	}{
		"a disk that falls back":        {isDisk: true, wantDials: losses + 1},
		"a disk whose script has begun": {isDisk: true, starts: true, wantDials: 1, wantErr: remote.ErrLost},
		"a disk that is off":            {isDisk: true, ended: true, wantDials: 1, wantErr: remote.ErrLost},
		"another image":                 {wantDials: 1, wantErr: remote.ErrLost},
	} {
		s := &system{isDisk: c.isDisk, ended: make(chan struct{})}
		if c.ended {
			close(s.ended)
		}
		dials := 0
		s.Drive = func(_ context.Context, _ remote.Dial, script remote.Command) (int, error) {
			if c.starts {
				script.Started()
			}
			dials++
			if dials <= losses {
				return 0, remote.ErrLost
			}
			return 0, nil
		}
		_, err := s.runScript(t.Context(), func() { s.booted.Store(true) })
		if dials != c.wantDials || !errors.Is(err, c.wantErr) {
			t.Errorf("%s: %d dials and %v, want %d and %v", name, dials, err, c.wantDials, c.wantErr)
		}
	}
}
