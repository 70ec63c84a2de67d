package propfile_test

import (
	"fmt"

	"github.com/seinit/seinit/property/propfile"
	"github.com/seinit/seinit/textfile"
)

func Example() {
	lines, problems := propfile.Parse(textfile.File{Name: "build.prop", Text: `
web.port=8080
web.port?=80
web.threads?=4
nonsense
`})
	for _, line := range lines {
		fmt.Println(line.Pos, line.Name, line.Value)
	}
	fmt.Println(problems)
	// Output:
	// build.prop:2 web.port 8080
	// build.prop:4 web.threads 4
	// build.prop:5: error: expected NAME=VALUE or import PATH [FILTER]
}
