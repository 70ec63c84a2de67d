package restorecon_test

import (
	"fmt"
	"log"
	"os"

	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/restorecon"
	"github.com/seinit/seinit/textfile"
)

func ExampleRun() {
	if err := os.MkdirAll("/data/local/tmp/site/apps", 0o755); err != nil {
		log.Fatal(err)
	}
	rules, err := filecon.Parse(textfile.File{Name: "rules", Text: "/data/.*/apps u:object_r:apk_data_file:s0\n"})
	if err != nil {
		log.Fatal(err)
	}
	options := restorecon.Options{Recursive: true, Changed: func(path, _, to string) { fmt.Println(path, to) }}
	if _, err := restorecon.Run(rules, options, "/data/local/tmp/site"); err != nil {
		log.Fatal(err)
	}
	// On the default system it prints:
	// /data/local/tmp/site/apps u:object_r:apk_data_file:s0
}
