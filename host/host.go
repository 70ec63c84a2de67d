// Package host is the seinit command. Its work is done by the packages under internal, one a job.
package host

import "github.com/seinit/seinit/host/internal/cli"

// Main runs the seinit command with the given arguments and returns its exit status.
func Main(args []string) int { return cli.Run(args) }
