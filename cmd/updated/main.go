// Command updated is the daemon that applies updates and, under the name update, the command that talks to it.
package main

import (
	"os"

	"github.com/seinit/seinit/daemon/update"
)

func main() { os.Exit(update.Main(os.Args)) }
