package labels

import (
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

func TestLabelFile(t *testing.T) {
	t.Parallel()
	fc := rig.File(t, "my rules, ü", "/d(/.*)? A\n/d/.* -d B\n/d/no <<none>>\n")
	vendor := rig.File(t, "vendor", "/d/v.* V\n")
	bad := rig.File(t, "bad", "\n/a\\K A\n")
	label := func(stdin string, args ...string) rig.Result {
		cmd := rig.Command(t, append([]string{"label", "file", "--contexts", fc}, args...)...)
		cmd.Stdin = strings.NewReader(stdin)
		return rig.Run(t, cmd)
	}
	label("", "/d/x", "/e").Want(t, "/d/x\tB\n/e\t<<none>>")
	label("", "--kind", "f", "--contexts", vendor, "/d/x", "/d/v").Want(t, "/d/x\tA\n/d/v\tV")
	label("\ufeff/d\r\n\n/d/a b", "-").Want(t, "/d\tA\n/d/a b\tB")
	label("/d/a\nb\x00/d", "--null", "-").Want(t, "/d/a\nb\tB\n/d\tA")
	label("", "--explain", "/d/x", "/d/no", "/e").Want(t,
		"/d/x\tB\t"+fc+":2: /d/.* -d\n/d/no\t<<none>>\t"+fc+":3: /d/no\n/e\t<<none>>\tno rule matches")
	rig.Contains(t, label("", "--json", "/d").OK(t).Stdout, `"path": "/d"`, `"context": "A"`, `"line": 1`)

	for _, c := range []struct {
		result rig.Result
		status int
		text   string
	}{
		{label("", "--kind", "x", "/d"), 2, "--kind is one of"},
		{label(""), 2, "--help"},
		{label("/\x00d\x00", "-"), 1, "NUL byte in a path"},
		{label("", "--contexts", "absent", "/d"), 1, "absent: no such file"},
		{label("", "--contexts", bad, "/d"), 1, `bad:2: error: pattern /a\K: assertion \K is not supported`},
	} {
		if c.result.Status != c.status || !strings.Contains(c.result.Stderr, c.text) {
			t.Errorf("want status %d and %q, got %d\n%s", c.status, c.text, c.result.Status, c.result)
		}
	}
}
