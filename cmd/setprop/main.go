// Command setprop sets a system property.
package main

import (
	"context"
	"fmt"
	"os"

	"github.com/seinit/seinit/property"
)

const usage = `usage: setprop NAME VALUE
       setprop --unset NAME

Sets a system property. An empty VALUE stands for no value.

  ro.*       can be set once only
  persist.*  is on disk by the time setprop returns
  --unset    removes a saved persist. property, which returns to its default

The exit status is 1, with the reason, if the set is refused.`

func main() { os.Exit(run(os.Args[1:])) }

func run(args []string) int {
	var err error
	switch {
	case len(args) == 1 && (args[0] == "--help" || args[0] == "-h"):
		fmt.Println(usage)
	case len(args) != 2:
		fmt.Println(usage)
		return 1
	case args[0] == "--unset":
		err = property.Unset(context.Background(), args[1])
	default:
		err = property.Set(context.Background(), args[0], args[1])
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "setprop:", err)
		return 1
	}
	return 0
}
