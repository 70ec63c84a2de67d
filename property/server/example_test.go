package server_test

import (
	"fmt"
	"log"
	"os"

	"github.com/seinit/seinit/property/contexts"
	"github.com/seinit/seinit/property/server"
	"github.com/seinit/seinit/textfile"
)

// This service keeps its files in a folder of its own, as a test of a program that uses properties might.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	root, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(root) //nolint:errcheck // scratch files
	check(os.Mkdir(root+"/dev", 0o755))
	table, err := contexts.Parse(textfile.File{Name: "rules", Text: "web.port u:object_r:web_prop:s0 exact int\n"})
	check(err)

	service, err := server.New(server.Config{
		Root:     root,
		Contexts: table,
		Cmdline:  "androidboot.a=1",
		Log:      &server.Logger{Print: func(_ int, line string) { log.Print(line) }},
	})
	check(err)
	service.LoadBoot()
	check(service.Serve())
	fmt.Println(service.Set("web.port", "80"), service.Get("web.port"), service.Get("ro.boot.a"))
	// Output: <nil> 80 1
}
