package filecon_test

import (
	"fmt"
	"log"

	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/textfile"
)

func Example() {
	rules, err := filecon.Parse(textfile.File{Name: "file_contexts", Text: `
/data(/.*)?          u:object_r:system_data_file:s0
/data/web(/.*)?      u:object_r:web_data_file:s0
/data/web/control -s u:object_r:web_socket:s0
`})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(rules.Lookup("/data/web/control", filecon.Socket))
	fmt.Println(rules.Lookup("/etc/hosts", filecon.File))

	rule, _ := rules.Match("/data/web/index.html", filecon.File)
	fmt.Println(rule.Context, "from", rule.Pos)
	// Output:
	// u:object_r:web_socket:s0 true
	//  false
	// u:object_r:web_data_file:s0 from file_contexts:3
}
