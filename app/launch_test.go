package app

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func TestDisturbedWalksEndTheAppAndThenRefuseIt(t *testing.T) {
	for name, c := range map[string]struct {
		disturbed       int
		walkErr, endErr error
		steps, err      string
	}{
		"two":   {disturbed: 2, steps: "walk walk walk", err: "<nil>"},
		"three": {disturbed: 3, steps: "walk walk walk end walk", err: "<nil>"},
		"five":  {disturbed: 5, steps: "walk walk walk end walk walk", err: "a cannot start: another process"},
		"an app that cannot be ended": {
			disturbed: 3, endErr: errors.New("denied"), steps: "walk walk walk end", err: "cannot be ended: denied",
		},
		"a walk that fails": {walkErr: errors.New("no answer"), steps: "walk", err: "no answer"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var steps []string
			end := func(string) error {
				steps = append(steps, "end")
				return c.endErr
			}
			err := walkUndisturbed("a", end, func() (bool, error) {
				steps = append(steps, "walk")
				c.disturbed--
				return c.disturbed >= 0, c.walkErr
			})
			if got := strings.Join(steps, " "); got != c.steps || !strings.Contains(fmt.Sprint(err), c.err) {
				t.Errorf("got %q and %v, want %q and %s", got, err, c.steps, c.err)
			}
		})
	}
}
