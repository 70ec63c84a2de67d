package app_test

import (
	"fmt"
	"log"

	"github.com/seinit/seinit/app"
)

// The package is one that 'seinit app pack' made of examples/mechanisms/app.
func Example() {
	p, err := app.Install("/data/local/tmp/hello.apk")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(p.UID, p.Seinfo)
	fmt.Println(app.RunAs(p.Name, "false"))
	fmt.Println(app.Uninstall(p.Name))
	// On the default system it prints:
	// 10000 default
	// 1 <nil>
	// <nil>
}
