package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"github.com/seinit/seinit/property"
)

// undo tries the numbered files in /policies as the override, and prints "refused" or "undone" for each.
// It ends at the first that is neither.
func undo(count int) {
	const override = "/data/security/current/sepolicy"
	reload := func() error {
		ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
		defer cancel()
		return property.Set(ctx, "selinux.reload_policy", "1")
	}
	for i := range count {
		data, err := os.ReadFile(fmt.Sprint("/policies/", i))
		check(err)
		check(os.WriteFile(override, data, 0o644))
		refusal := reload()
		check(os.Remove(override))
		outcome := "refused"
		if refusal == nil {
			check(reload())
			outcome = "undone"
		} else if !strings.Contains(refusal.Error(), "init would lose the right") {
			log.Fatal(refusal)
		}
		if path, err := property.Get("selinux.policy.path"); path != "/sepolicy" {
			log.Fatalf("%s is in force (%v)", path, err)
		}
		fmt.Println(outcome)
	}
}
