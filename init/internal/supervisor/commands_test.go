package supervisor

import (
	"errors"
	"testing"

	"github.com/seinit/seinit/internal/config/rc"
)

// The arguments name nothing, so no command gets as far as the system.
func TestEveryCommandIsImplemented(t *testing.T) {
	s := newFake(t, "").Supervisor
	for _, k := range append(rc.Commands(), rc.Keyword{Name: "nosuch", Skipped: "a control"}) {
		sc := &script{command: rc.Command{Name: k.Name, Args: []string{"?", "?", "--"}}}
		implemented := !errors.Is(s.run(sc), errNoSuchCommand)
		if implemented != (k.Skipped == "") {
			t.Errorf("%s: implemented is %t, but skipped is %q", k.Name, implemented, k.Skipped)
		}
	}
}
