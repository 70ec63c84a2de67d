package secmark

import (
	"fmt"
	"strings"
	"testing"

	"github.com/seinit/seinit/textfile"
)

func parse(text string) ([]Rule, error) {
	file, err := textfile.Decode("c", []byte(text))
	if err != nil {
		return nil, err
	}
	return Parse(file)
}

func TestParse(t *testing.T) {
	tooMany := ""
	for port := range maxRules + 1 {
		tooMany += fmt.Sprintln("udp", port+1, "a")
	}
	for text, want := range map[string]string{
		"\ufeff# caf\xe9\r\nudp\t53 a \r\ntcp 1-65535 b": "[{c:2 17 53 53 a} {c:3 6 1 65535 b}] <nil>",
		"icmp 1 a":           "c:1: error: the protocol is tcp or udp",
		"tcp 65536 a":        "is not a port",
		"tcp 0 a":            "is not a port",
		"tcp 9-8 a":          "is not a port",
		"tcp 8–9 a":          "typographic dash",
		"tcp 80":             "expected PROTOCOL",
		"tcp 1-9 a\ntcp 5 b": "c:2: error: line 1 already labels these ports",
		tooMany:              "c:1001: error: more than the limit of 1000 rules",
	} {
		if got := fmt.Sprintln(parse(text)); !strings.Contains(got, want) {
			t.Errorf("%.40q: got %s, want %s", text, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("udp 53 a\ntcp 1-9 b")
	f.Fuzz(func(t *testing.T, text string) {
		rules, _ := parse(text)
		for _, r := range rules {
			if r.Protocol == 0 || r.First == 0 || r.First > r.Last {
				t.Errorf("accepted %+v", r)
			}
		}
	})
}
