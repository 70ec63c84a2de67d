// Package update holds the main function of updated and of its command. It stands apart from package daemon
// so that the toolbox, which every short command starts, carries no HTTP or TLS client.
package update

import (
	"path/filepath"

	"github.com/seinit/seinit/daemon/internal/updated"
)

// Main runs the daemon if the program's name, in args[0], is updated, and else the command. It returns the exit status.
func Main(args []string) int {
	args = append([]string{filepath.Base(args[0])}, args[1:]...)
	if args[0] == "updated" {
		return updated.Daemon.Main(args)
	}
	return updated.Client.Main(args)
}
