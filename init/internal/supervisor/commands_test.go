package supervisor

import (
	"errors"
	"io"
	"testing"

	"github.com/seinit/seinit/init/internal/builtin"
	"github.com/seinit/seinit/init/internal/spawn"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/sys/klog"
)

type noProperties struct{}

func (noProperties) Get(string) string        { return "" }
func (noProperties) Set(string, string) error { return nil }
func (noProperties) LoadPersist()             {}

// The arguments name nothing, so no command gets as far as the system.
func TestEveryCommandIsImplemented(t *testing.T) {
	s := New(Config{Log: klog.New("init", io.Discard)})
	s.props, s.spawner = noProperties{}, new(spawn.Spawner)
	for _, k := range append(rc.Commands(), rc.Keyword{Name: "nosuch", Skipped: "a control"}) {
		implemented := builtin.Has(k.Name) ||
			!errors.Is(s.run(&script{command: rc.Command{Name: k.Name, Args: []string{"?", "?", "--"}}}), errNoSuchCommand)
		if implemented != (k.Skipped == "") {
			t.Errorf("%s: implemented is %t, but skipped is %q", k.Name, implemented, k.Skipped)
		}
	}
}
