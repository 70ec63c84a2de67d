// Command seinit checks, builds and boots a system.
package main

import (
	"os"

	"github.com/seinit/seinit/host"
)

func main() { os.Exit(host.Main(os.Args[1:])) }
