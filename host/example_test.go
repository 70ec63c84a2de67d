package host_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/seinit/seinit/host"
)

func ExampleMain() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir) //nolint:errcheck // scratch files
	rules := filepath.Join(dir, "file_contexts")
	if err := os.WriteFile(rules, []byte("/dev/null u:object_r:null_device:s0\n"), 0o644); err != nil {
		log.Fatal(err)
	}
	status := host.Main([]string{"label", "file", "--contexts", rules, "/dev/null"})
	fmt.Println("exit status", status)
	// Output:
	// /dev/null	u:object_r:null_device:s0
	// exit status 0
}
