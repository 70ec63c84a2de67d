// Package apps tests packages, their daemons and the example of SELinux's mechanisms on a running system.
package apps

import (
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

func TestMechanismsPage(t *testing.T) {
	t.Parallel()
	rig.Page(t, "docs/mechanisms.md")
}

func TestAppsPage(t *testing.T) {
	t.Parallel()
	rig.Page(t, "docs/apps.md")
}
