package main

import "strings"

// unbundle turns -Rv into -R -v and -eX into -e X, which the flag package does not. The letters of
// switches stand alone and those of valued take an argument, as does any long option but --help.
// Like that package, it stops at the first argument that is no option.
func unbundle(args []string, switches, valued string) []string {
	var out []string
	for len(args) > 0 && len(args[0]) > 1 && args[0][0] == '-' && args[0] != "--" {
		arg := args[0]
		args = args[1:]
		for len(arg) > 2 && strings.Contains(switches, arg[1:2]) {
			out, arg = append(out, arg[:2]), "-"+arg[2:]
		}
		takesValue := strings.Contains(valued, arg[1:2])
		if takesValue && len(arg) > 2 {
			out = append(out, arg[:2], arg[2:])
			continue
		}
		out = append(out, arg)
		if len(args) > 0 && (takesValue || arg[1] == '-' && arg != "--help" && !strings.Contains(arg, "=")) {
			out, args = append(out, args[0]), args[1:]
		}
	}
	return append(out, args...)
}
