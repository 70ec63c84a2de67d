// Command toolbox holds the target's smaller commands and daemons, chosen by the name it is run under.
package main

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit/daemon"
)

// applets holds the main function of each name. The short commands add themselves, each in its own file.
var applets = map[string]func(args []string) int{
	"adbd":       daemon.Adbd,
	"logcat":     daemon.Logcat,
	"logd":       daemon.Logd,
	"networkd":   daemon.Networkd,
	"randomseed": daemon.Randomseed,
	"secmark":    daemon.Secmark,
	"timed":      daemon.Timed,
	"ueventd":    daemon.Ueventd,
	"watchdogd":  daemon.Watchdogd,
}

func main() { os.Exit(run(os.Args)) }

func run(args []string) int {
	name := filepath.Base(args[0])
	if name == "toolbox" && len(args) > 1 {
		name, args = args[1], args[1:]
	}
	applet, ok := applets[name]
	if !ok {
		names := strings.Join(slices.Sorted(maps.Keys(applets)), " ")
		fmt.Fprintf(os.Stderr, "usage: toolbox COMMAND [ARG...]\ncommands: %s\n", names)
		if name == "--help" {
			return 0
		}
		return 2
	}
	return applet(append([]string{name}, args[1:]...))
}
