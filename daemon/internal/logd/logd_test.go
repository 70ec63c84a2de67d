package logd

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/daemon/internal/logstore"
	"github.com/seinit/seinit/internal/proto/logfeed"
)

func describe(r logstore.Record) string {
	return fmt.Sprintf("%s %c %s|%s", r.Buffer, r.Priority, r.Name(), r.Text)
}

func TestParseSyslog(t *testing.T) {
	host, err := os.Hostname()
	if err != nil {
		t.Fatal(err)
	}
	for message, want := range map[string]string{
		"<190>Dec 21 03:04:05 " + host + " nginx: GET /": "main I nginx|GET /",
		"<189>Dec 21 03:04:05  nginx: start":             "main I nginx|start",
		"<190>Dec 21 03:04:05 some other: text":          "main I syslog|some other: text",

		"<38>Dec  1 03:04:05 sshd[7]: in: out\n": "main I sshd|in: out",
		"<11>Dec 21 03:04:05 a/b:\x00":           "main E a/b|",
		"<0>no tag: here":                        "main F syslog|no tag: here",
		"<15>init@kmsg: forged":                  "main D syslog|init@kmsg: forged",
		"http://x":                               "main I syslog|http://x",
		"<999>x":                                 "main I syslog|<999>x",
		"":                                       "main I syslog|",
	} {
		if got := describe(parseSyslog(message)); got != want {
			t.Errorf("%q: got %q, want %q", message, got, want)
		}
	}
}

func TestOnlyADenialReachesTheAuditBuffer(t *testing.T) {
	const denial = "type=1400 audit(1.2:3): avc:  denied  { x }"
	for record, want := range map[string]string{
		"5,1,2,-;audit: " + denial + "\n":          "audit W audit|" + denial,
		"12,1,2,-;avc:  denied  { set }\n":         "audit W audit@kmsg|avc:  denied  { set }",
		"13,1,2,-;audit: " + denial + "\n":         "system I audit@kmsg|" + denial,
		"6,1,2,-;segfault in audit: " + denial:     "kernel I kernel|segfault in audit: " + denial,
		"11,1,2,-;job: avc:  denied  { x }\n":      "system E job@kmsg|avc:  denied  { x }",
		"11,1,2,-;... avc:  denied  { x }\n":       "system E user@kmsg|... avc:  denied  { x }",
		"12,1,2,-;avc: received a notice\n":        "system W avc@kmsg|received a notice",
		"3,1,2,-,caller=T1;\\xc3\\xa9;\n DEVICE=x": "kernel E kernel|é;",
	} {
		m, ok := parseKmsg(record)
		if _, r := m.record(); !ok || describe(r) != want {
			t.Errorf("%q: got %q, want %q", record, describe(r), want)
		}
	}
}

func TestOutputIsCutIntoLines(t *testing.T) {
	var got []string
	s := services{partial: map[string]*logfeed.Message{}, add: func(_ writer, r logstore.Record) bool {
		got = append(got, r.Tag+" "+r.Text)
		return true
	}}
	long := strings.Repeat("x", logstore.MaxText)
	for _, m := range [][2]string{{"a", "o"}, {"b", "1\r\n\n"}, {"a", "ne\n" + long}, {"a", "\n" + long + "y"}} {
		s.take(logfeed.Message{Service: m[0], Data: []byte(m[1])})
	}
	s.take(logfeed.Message{Header: logfeed.Header{Kind: logfeed.End}, Service: "a"})
	if want := []string{"b 1", "b ", "a one", "a " + long, "a " + long, "a y"}; !slices.Equal(got, want) {
		t.Errorf("got %.20q", got)
	}
}

func TestAFloodIsLimitedAndCounted(t *testing.T) {
	const size, lines, lineCost = 1 << 20, 10000, 1000
	share := int(logstore.Size(size).Share(logstore.Main))
	for name, c := range map[string]struct {
		tag  func(i int) string
		most int
	}{
		"one tag":   {func(int) string { return "noisy" }, share / 4},
		"many tags": {strconv.Itoa, share / 2},
	} {
		t.Run(name, func(t *testing.T) {
			l, stored := newLimits(size), 0
			send := func(from, tag string, now time.Duration) bool {
				r := logstore.Record{Buffer: logstore.Main, Tag: tag, Text: strings.Repeat("x", lineCost)}
				return l.allow(writer{name: from}, r, now)
			}
			for i := range lines {
				if send("flooder", c.tag(i), 0) {
					stored++
				}
			}
			drops := l.takeDrops(0)
			if stored*lineCost > c.most || stored*lineCost < c.most*9/10 ||
				len(drops) != 1 || drops[0].lines != lines-stored {
				t.Errorf("stored %d lines, and reported %v", stored, drops)
			}
			if !send("other", "noisy", 0) || !send("flooder", c.tag(0), time.Minute) {
				t.Error("the limit holds for another writer, or for ever")
			}
			l.takeDrops(time.Hour)
			if len(l.buckets) != 0 {
				t.Errorf("%d buckets are left", len(l.buckets))
			}
		})
	}
}

func FuzzSources(f *testing.F) {
	f.Add([]byte("<38>Dec  1 03:04:05 sshd[7]: text"))
	f.Add([]byte("5,1,2,-;audit: \\x41\\x"))
	f.Add(logfeed.Message{Service: "a", Data: []byte("b\nc")}.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if r := parseSyslog(string(data)); r.Tag == "" || strings.ContainsAny(r.Tag, "@: \n") {
			t.Errorf("the tag is %q", r.Tag)
		}
		if m, ok := parseKmsg(string(data)); ok {
			if _, r := m.record(); m.priority > 7 && r.Sender == "" {
				t.Errorf("a process speaks as %s", r.Name())
			}
		}
		if m, err := logfeed.Decode(data); err == nil && !slices.Equal(m.Encode(), data) {
			t.Errorf("%q comes back as %q", data, m.Encode())
		}
	})
}
