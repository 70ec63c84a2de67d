package cmdline

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestParse(t *testing.T) {
	args := Parse(" quiet a=1\tb=\"x y\"  \"c=p q\" a=2 d=e=f =g open=\"to the end\n")
	want := Args{
		{"quiet", ""}, {"a", "1"}, {"b", "x y"}, {"c", "p q"}, {"a", "2"}, {"d", "e=f"}, {"open", "to the end\n"},
	}
	if diff := cmp.Diff(want, args); diff != "" {
		t.Error(diff)
	}
	if got := args.Get("a"); got != "1" {
		t.Errorf("a = %q; the first value should win", got)
	}
}

func TestParseBootconfig(t *testing.T) {
	args := ParseBootconfig(`androidboot.a = "x", "y, z"
androidboot.boot_devices = "p", "q"
quote = 'say "hi"'
empty = ""
# Parameters from bootloader:
`)
	want := Args{
		{"androidboot.a", "x,y, z"}, {"androidboot.boot_devices", "p, q"}, {"quote", `say "hi"`}, {"empty", ""},
	}
	if diff := cmp.Diff(want, args); diff != "" {
		t.Error(diff)
	}
}

func FuzzCmdline(f *testing.F) {
	f.Add(`a=1 b="x y" c`)
	f.Add("a.b = \"1\", '2'\n")
	f.Fuzz(func(t *testing.T, text string) {
		for _, arg := range append(Parse(text), ParseBootconfig(text)...) {
			if arg.Key == "" || strings.Contains(arg.Key, "=") {
				t.Errorf("key %q", arg.Key)
			}
		}
	})
}
