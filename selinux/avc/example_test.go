package avc_test

import (
	"fmt"
	"log"

	"github.com/seinit/seinit/selinux/avc"
)

func ExampleCache_Check() {
	cache, err := avc.New(func(line string) { log.Print("avc: ", line) })
	if err != nil {
		log.Fatal(err)
	}
	for _, caller := range []string{"u:r:shell:s0", "u:r:untrusted_app:s0"} {
		fmt.Println(cache.Check(avc.Request{
			Source: caller, Target: "u:object_r:system_prop:s0", Class: "property_service", Perm: "set",
			Detail: "property=sys.example",
		}))
	}
	// On the default system it prints:
	// <nil>
	// denied by the SELinux policy
}
