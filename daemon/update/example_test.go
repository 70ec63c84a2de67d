package update_test

import (
	"fmt"

	"github.com/seinit/seinit/daemon/update"
)

// A program of your own can be the command, under any name but updated.
func Example() {
	args := []string{"update", "sideways"} // in place of os.Args; there is no such verb
	fmt.Println("exit status", update.Main(args))
	// Output: exit status 2
}
