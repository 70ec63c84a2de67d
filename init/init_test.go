package initd

import (
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/config/cmdline"
)

func TestChooseMode(t *testing.T) {
	for _, c := range []struct {
		requested string
		debug     bool
		want      mode
		remark    string
	}{
		{"", true, enforcing, ""},
		{"enforcing", false, enforcing, ""},
		{"permissive", true, permissive, ""},
		{"disabled", true, disabled, ""},
		{"permissive", false, enforcing, "user variant"},
		{"disabled", false, enforcing, "user variant"},
		{"permisive", true, enforcing, "is not enforcing, permissive or disabled"},
	} {
		got, remark := chooseMode(c.requested, c.debug)
		if got != c.want || !strings.Contains(remark, c.remark) || (remark == "") != (c.remark == "") {
			t.Errorf("%+v: got %s, %q", c, got, remark)
		}
	}
}

func TestContainerArgumentsKeepTheirSpaces(t *testing.T) {
	args := cmdline.Parse(joinArgs([]string{"a=b c", `d="e f"`, "g=h"}))
	if got := args.Get("a") + "," + args.Get("d") + "," + args.Get("g"); got != "b c,e f,h" {
		t.Errorf("got %s", got)
	}
}
