package kmod

import (
	"strings"
	"testing"
)

func TestParametersOnTheCommandLine(t *testing.T) {
	args := ownArguments(`loop.max_part=7 loopy.a=1 loop snd-hda.id="a b" snd_hda.quiet loop.max_loop=2 -- loop.late=1`)
	for file, want := range map[string]string{
		"/lib/modules/loop.ko": "max_part=7 max_loop=2",
		"snd-hda.ko.xz":        `id="a b" quiet`,
		"fuse.ko":              "",
	} {
		if got := strings.Join(parametersFor(file, args), " "); got != want {
			t.Errorf("%s: got %q, want %q", file, got, want)
		}
	}
}

func TestBlocklistOnTheCommandLine(t *testing.T) {
	got := blockedBy(ownArguments("modprobe.blacklist=a,b quiet modprobe.blacklist=c"))
	if strings.Join(got, " ") != "a b c" {
		t.Errorf("got %q", got)
	}
}
