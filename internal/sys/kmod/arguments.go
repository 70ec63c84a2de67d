package kmod

import (
	"os"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/seinit/seinit/internal/config/cmdline"
)

var kernelArguments = sync.OnceValue(func() cmdline.Args {
	text, _ := os.ReadFile("/proc/cmdline") // a module loads without its parameters too
	return ownArguments(string(text))
})

// ownArguments leaves out what follows "--", which the kernel hands to init.
func ownArguments(line string) cmdline.Args {
	args := cmdline.Parse(line)
	if end := slices.Index(args, cmdline.Arg{Key: "--"}); end >= 0 {
		return args[:end]
	}
	return args
}

// moduleName returns the kernel's name for a module's name or path. The kernel treats - and _ alike.
func moduleName(file string) string {
	name, _, _ := strings.Cut(path.Base(file), ".")
	return strings.ReplaceAll(name, "-", "_")
}

// parametersFor returns the arguments MODULE.PARAMETER[=VALUE] of one module, without MODULE.
// The kernel applies them only to a driver that is built in.
func parametersFor(file string, args cmdline.Args) []string {
	var params []string
	for _, arg := range args {
		module, param, found := strings.Cut(arg.Key, ".")
		switch {
		case !found || strings.ReplaceAll(module, "-", "_") != moduleName(file):
		case arg.Value == "":
			params = append(params, param)
		case strings.ContainsAny(arg.Value, " \t"):
			params = append(params, param+`="`+arg.Value+`"`)
		default:
			params = append(params, param+"="+arg.Value)
		}
	}
	return params
}

// blockedBy returns the modules that the arguments modprobe.blacklist=NAME,... name.
func blockedBy(args cmdline.Args) []string {
	var names []string
	for _, arg := range args {
		if arg.Key == "modprobe.blacklist" {
			names = append(names, strings.Split(arg.Value, ",")...)
		}
	}
	return names
}
