package treble

import (
	"strings"
	"testing"
)

func TestSpecificity(t *testing.T) {
	// Each line is more specific than all before it.
	lines := []string{
		`/(a|b)/long/path`, `/a(/.*)?`, `/a/b.*`, `/a/b.* -d`, `/a/b(/.*)?`, `/a/b\.c.*x?`, `/a`, `/a\.so`,
	}
	rank := func(line string) Specificity {
		pattern, _, typed := strings.Cut(line, " ")
		return SpecificityOf(pattern, typed)
	}
	for i, earlier := range lines {
		for _, later := range lines[i+1:] {
			if rank(earlier).Compare(rank(later)) >= 0 {
				t.Errorf("%s does not sort before %s", earlier, later)
			}
		}
	}
}

func TestPatternsThatReachAFolder(t *testing.T) {
	for pattern, want := range map[string]bool{
		`/vendor(/.*)?`: true, `/vendor/bin/a`: true, `/(odm|vendor)/a`: true, `/vendors?/a`: true, `/.*`: true,
		`/vendor`: false, `/vendor_dlkm/a`: false, `/system/vendor/a`: false, `/(odm|vendor/odm)/a`: false, `/(`: false,
	} {
		if got := (patterns{}).reaches(pattern, "/vendor/"); got != want {
			t.Errorf("%s: got %t", pattern, got)
		}
	}
}
