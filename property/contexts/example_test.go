package contexts_test

import (
	"fmt"
	"log"

	"github.com/seinit/seinit/property/contexts"
	"github.com/seinit/seinit/textfile"
)

func Example() {
	table, err := contexts.Parse(textfile.File{Name: "property_contexts", Text: `
web.     u:object_r:web_prop:s0
web.port u:object_r:web_config_prop:s0 exact uint
`})
	if err != nil {
		log.Fatal(err)
	}
	for _, name := range []string{"web.port", "web.state", "other"} {
		match := table.Lookup(name)
		fmt.Println(name, match.Context, match.Type, "from", match.Where())
	}
	fmt.Println(table.Lookup("web.port").Type.Check("eighty"))
	// Output:
	// web.port u:object_r:web_config_prop:s0 uint from property_contexts:3
	// web.state u:object_r:web_prop:s0 string from property_contexts:2
	// other u:object_r:default_prop:s0 string from the built-in default
	// the type is uint, so the value must be an unsigned 64-bit integer
}
