package seinit_test

import (
	"fmt"
	"io/fs"
	"log"

	"github.com/seinit/seinit"
)

func ExampleDefaultSystem() {
	names, err := fs.Glob(seinit.DefaultSystem(), "*.rc")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(names)
	// Output: [init.rc ueventd.rc]
}
