package selinux_test

import (
	"fmt"
	"log"
	"os"

	"github.com/seinit/seinit/selinux"
)

func Example() {
	fmt.Println(selinux.Enforcing())
	fmt.Println(selinux.CurrentLabel())
	fmt.Println(selinux.FileLabel("/dev/null"))
	// On the default system it prints:
	// true <nil>
	// u:r:shell:s0 <nil>
	// u:object_r:null_device:s0 <nil>
}

func ExampleWithFileLabel() {
	const path = "/data/local/tmp/labelled"
	err := selinux.WithFileLabel("u:object_r:system_data_file:s0", func() error { return os.Mkdir(path, 0o700) })
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(selinux.FileLabel(path))
	// On the default system it prints:
	// u:object_r:system_data_file:s0 <nil>
}
