package seapp_test

import (
	"fmt"
	"log"

	"github.com/seinit/seinit/selinux/seapp"
	"github.com/seinit/seinit/textfile"
)

func Example() {
	signers, err := seapp.ParseSigners(textfile.File{
		Name: "mac_permissions.xml",
		Text: `<policy><signer signature="c0ffee"><seinfo value="platform"/></signer></policy>`,
	})
	if err != nil {
		log.Fatal(err)
	}
	rules, err := seapp.Parse(textfile.File{Name: "seapp_contexts", Text: `
user=_app seinfo=platform domain=platform_app type=app_data_file
user=_app domain=untrusted_app type=app_data_file levelFrom=app
`})
	if err != nil {
		log.Fatal(err)
	}
	for _, certificate := range [][]byte{{0xc0, 0xff, 0xee}, {0x0b, 0xad}} {
		app := seapp.App{UID: 10042, Name: "com.example.clock"}
		app.Seinfo = signers.Seinfo(app.Name, [][]byte{certificate})
		label, err := rules.Domain(app)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(app.Seinfo, label.Context)
	}
	// Output:
	// platform u:r:platform_app:s0
	// default u:r:untrusted_app:s0:c42,c256
}
