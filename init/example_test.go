package initd_test

import initd "github.com/seinit/seinit/init"

// This is the whole main function of a program that is an image's /init.
func ExampleMain() {
	initd.Main()
}
