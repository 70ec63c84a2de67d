package security

import (
	"path/filepath"
	"testing"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/property/contexts"
	"github.com/seinit/seinit/textfile"
)

// swapper is a property service that calls a function in place of a swap.
type swapper func(swap func())

func (swapper) Set(_, _ string) error { return nil }

func (s swapper) SwapPolicy(load func() (*contexts.Table, error)) (err error) {
	s(func() { _, err = load() })
	return err
}

func TestABootThatCompletesDuringAReloadIsNotCounted(t *testing.T) {
	defer func(file attempts) { attemptsFile = file }(attemptsFile)
	for name, c := range map[string]struct {
		steps func(swap, complete func())
		want  int
	}{
		"before the swap": {func(swap, complete func()) { complete(); swap() }, 0},
		"after the swap":  {func(swap, complete func()) { swap(); complete() }, 0},
		"never":           {func(swap, _ func()) { swap() }, 1},
	} {
		attemptsFile = attempts(filepath.Join(t.TempDir(), "boot_attempts"))
		p := &Policy{cfg: Config{Log: klog.Stderr("test"), Go: func(work func()) { work() }}, inForce: t.TempDir()}
		p.props = swapper(func(swap func()) { c.steps(swap, p.BootCompleted) })
		p.current.Store(&bundle{})
		override := &bundle{
			texts:     map[string]textfile.File{layout.PropertyContexts: {Text: "* u:object_r:default_prop:s0\n"}},
			overrides: map[string]overrideFile{layout.PropertyContexts: {}},
		}
		must.Do(t, p.switchTo(override))
		if got := attemptsFile.count(override.digest()); got != c.want {
			t.Errorf("%s: the count is %d, want %d", name, got, c.want)
		}
	}
}
