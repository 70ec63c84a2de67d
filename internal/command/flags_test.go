package command

import (
	"fmt"
	"strings"
	"testing"
)

func TestFlags(t *testing.T) {
	leading, anywhere := Flags.Leading, Flags.Anywhere
	for _, c := range []struct {
		parse      func(Flags, []string) ([]string, error)
		args, want string
	}{
		{leading, "-Rj a", "unknown option -j"},
		{leading, "--nosuch", "unknown option --nosuch"},
		{leading, "-e", "flag needs an argument: 'e' in -e"},
		{leading, "-help", ErrHelp.Error()},
		{leading, "--h", ErrHelp.Error()},
		{leading, "-h -j", ErrHelp.Error()},
		{leading, "-Rh", "unknown option -h"},
		{leading, "-test.x", "unknown option -t"},
		{leading, "-é", "unknown option -é"},
		{leading, "-e -- -Re -json -json -", "R=true json=true e=[-- -json] [-]"},
		{anywhere, "-e -1 a -e=", "R=false json=false e=[-1 ] [a]"},
		{leading, "-Rex -e y a", "R=true json=false e=[x y] [a]"},
		{leading, "--R -json -e=x", "R=true json=true e=[x] []"},
		{leading, "a -json -R", "R=false json=false e=[] [a -json -R]"},
		{leading, "-- -R", "R=false json=false e=[] [-R]"},
		{anywhere, "a --json -1 -R", "R=true json=true e=[] [a -1]"},
		{anywhere, "a -- -json", "R=false json=false e=[] [a -json]"},
	} {
		var recursive bool
		flags := NewFlags()
		flags.Letter(&recursive, "R")
		asJSON, excluded := flags.Bool("json", false, ""), flags.StringArrayP("e", "e", nil, "")
		rest, err := c.parse(flags, strings.Fields(c.args))
		got := fmt.Sprintf("R=%t json=%t e=%v %v", recursive, *asJSON, *excluded, rest)
		if err != nil {
			got = err.Error()
		}
		if got != c.want {
			t.Errorf("%s gives %q, want %q", c.args, got, c.want)
		}
	}
}
