// Package secmark gives network packets SELinux labels, by port, through nftables.
package secmark

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/textfile"
)

const maxRules = 1000

// Rule labels the packets to and from a range of ports.
type Rule struct {
	Pos         textfile.Pos
	Protocol    byte
	First, Last uint16
	Context     string
}

var protocols = map[string]byte{"tcp": unix.IPPROTO_TCP, "udp": unix.IPPROTO_UDP}

// Parse reads lines of the form PROTOCOL PORT[-PORT] CONTEXT.
func Parse(file textfile.File) ([]Rule, error) {
	var (
		rules    []Rule
		problems textfile.Problems
	)
	for pos, words := range file.Records(&problems) {
		if len(words) != 3 {
			problems.Errorf(pos, "expected PROTOCOL PORT[-PORT] CONTEXT")
			continue
		}
		low, high, isRange := strings.Cut(words[1], "-")
		if !isRange {
			high = low
		}
		first, lowErr := strconv.ParseUint(low, 10, 16)
		last, highErr := strconv.ParseUint(high, 10, 16)
		r := Rule{pos, protocols[words[0]], uint16(first), uint16(last), words[2]}
		covering := slices.IndexFunc(rules, func(earlier Rule) bool {
			return earlier.Protocol == r.Protocol && earlier.First <= r.First && r.Last <= earlier.Last
		})
		switch {
		case r.Protocol == 0:
			problems.Errorf(pos, "the protocol is tcp or udp, not %.40q", words[0])
		case cmp.Or(lowErr, highErr) != nil || first == 0 || first > last:
			problems.Errorf(pos, "%.40q is not a port from 1 to 65535, or a rising range of them", words[1])
		case covering >= 0:
			problems.Errorf(pos, "line %d already labels these ports, and the first match wins",
				rules[covering].Pos.Line)
		case len(rules) == maxRules:
			return nil, pos.Errorf("more than the limit of %d rules", maxRules)
		default:
			rules = append(rules, r)
		}
	}
	return rules, problems.Err()
}
