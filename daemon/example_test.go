package daemon_test

import (
	"fmt"

	"github.com/seinit/seinit/daemon"
)

// A program of your own can hold the daemons beside its other commands, as the toolbox does.
func Example() {
	commands := map[string]func(args []string) int{"ueventd": daemon.Ueventd, "watchdogd": daemon.Watchdogd}
	args := []string{"watchdogd", "soon"} // in place of os.Args; the interval must be a number
	fmt.Println("exit status", commands[args[0]](args))
	// Output: exit status 2
}
