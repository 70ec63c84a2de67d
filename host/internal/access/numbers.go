package access

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/seinit/seinit/host/internal/xperm"
	"github.com/seinit/seinit/internal/sys/quote"
)

// numberFormat is how setools writes an extended permission.
const numberFormat = "0x%04x"

// parseNumber reads a number as a log or a header has it. The kernel compares only its low 16 bits.
func parseNumber(text string) (uint16, error) {
	n, err := strconv.ParseUint(text, 0, 32)
	if err != nil {
		return 0, fmt.Errorf("%s is no ioctl number; write one such as 0x5401", quote.Word(text))
	}
	return uint16(n), nil
}

// parseNumbers reads numbers and runs, such as 0x5401 and 0x8900-0x89ff.
func parseNumbers(texts []string) (xperm.Set, error) {
	var set xperm.Set
	for _, text := range texts {
		from, to, isRun := strings.Cut(text, "-")
		if !isRun {
			to = from
		}
		first, firstErr := parseNumber(from)
		last, lastErr := parseNumber(to)
		if err := cmp.Or(firstErr, lastErr); err != nil {
			return nil, err
		}
		if last < first {
			return nil, fmt.Errorf("the numbers %s do not go upwards", text)
		}
		set = set.Union(xperm.Between(first, last))
	}
	return set, nil
}
