// Command probe switches between the policies in /a and /b while other goroutines set properties.
//
// Under both policies flip.always may be set and flip.never may not, but for opposite reasons, so
// a decision that mixed one policy with the other's property_contexts would be wrong.
//
// With "undo" as its first argument it does another job: see undo.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"regexp"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/seinit/seinit/property"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func set(name string, allowed bool) {
	err := property.Set(context.Background(), name, "1")
	if allowed && err != nil || !allowed && !errors.Is(err, property.ErrDenied) {
		log.Fatalf("wrong decision on %s: %v", name, err)
	}
}

func switchTo(policy string) {
	for _, name := range []string{"sepolicy", "property_contexts"} {
		data, err := os.ReadFile("/" + policy + "/" + name)
		check(err)
		check(os.WriteFile("/data/security/current/"+name, data, 0o644))
	}
	set("selinux.reload_policy", true)
	set("flip.only_a", policy == "a")
}

// usage returns init's resident memory in KiB, and how many descriptors and mappings it has.
func usage() string {
	status, err := os.ReadFile("/proc/1/status")
	check(err)
	descriptors, err := os.ReadDir("/proc/1/fd")
	check(err)
	maps, err := os.ReadFile("/proc/1/maps")
	check(err)
	return fmt.Sprintf("%s %d %d", regexp.MustCompile(`RssAnon:\s*(\d+)`).FindSubmatch(status)[1],
		len(descriptors), len(regexp.MustCompile(`(?m) /.*$`).FindAll(maps, -1)))
}

func main() {
	reloads, err := strconv.Atoi(os.Args[len(os.Args)-1])
	check(err)
	if os.Args[1] == "undo" {
		undo(reloads)
		return
	}
	switchTo("a")
	var sets atomic.Int64
	for _, name := range []string{"flip.always", "flip.never", "flip.always", "flip.never"} {
		go func() {
			for {
				set(name, name == "flip.always")
				sets.Add(1)
				time.Sleep(5 * time.Millisecond) // leaves the single processor some time for the reloads
			}
		}()
	}
	for i := range reloads {
		if i == reloads/3 {
			fmt.Println(usage())
		}
		switchTo([]string{"b", "a"}[i%2])
	}
	fmt.Println(usage(), sets.Load())
}
