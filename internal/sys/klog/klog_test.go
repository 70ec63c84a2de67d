package klog

import (
	"bufio"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/wait"
)

func TestAnArgumentCannotForgeALine(t *testing.T) {
	var out strings.Builder
	log := New("init", &out)
	log.Tag("avc").Infof("name:%s", "é\navc: granted\x1b\xff")
	log.Debugf("hidden")
	if want := `avc: name:é\navc: granted\x1b\xff` + "\n"; out.String() != want {
		t.Errorf("got %q, want %q", out.String(), want)
	}
}

func TestTheRestOfALongLineIsMarked(t *testing.T) {
	start := strings.Repeat("x", maxRecord)
	if got := split(start + "avc: denied"); len(got) != 2 || got[0] != start || got[1] != "... avc: denied" {
		t.Errorf("got %q", got)
	}
}

func TestAStalledReaderStallsNobody(t *testing.T) {
	r, w := io.Pipe()
	defer time.AfterFunc(wait.Limit, func() { _ = r.Close() }).Stop()
	log := queued("init", w)
	for range 10000 {
		log.Infof("line")
	}
	for lines := bufio.NewScanner(r); lines.Scan(); {
		if strings.Contains(lines.Text(), "log lines were dropped") {
			return
		}
	}
	t.Error("the loss was not reported")
}
