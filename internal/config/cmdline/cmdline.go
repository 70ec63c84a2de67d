// Package cmdline parses the kernel's command line and bootconfig.
package cmdline

import "strings"

// Arg is one key and its value, which is empty for a bare key.
type Arg struct{ Key, Value string }

// Args holds arguments in the order given.
type Args []Arg

// Parse splits a command line at white space. Double quotes protect spaces and are removed.
func Parse(line string) Args {
	var args Args
	quoted := false
	start := 0
	for i := 0; i <= len(line); i++ {
		switch {
		case i == len(line), !quoted && strings.IndexByte(" \t\r\n", line[i]) >= 0:
			if key, value, _ := strings.Cut(unquote(line[start:i]), "="); key != "" {
				args = append(args, Arg{key, value})
			}
			start = i + 1
		case line[i] == '"':
			quoted = !quoted
		}
	}
	return args
}

// ParseBootconfig parses the text of /proc/bootconfig, joining the items of a list with commas.
func ParseBootconfig(text string) Args {
	var args Args
	for line := range strings.Lines(text) {
		key, value, _ := strings.Cut(line, "=")
		key = strings.TrimSpace(key)
		if key == "" || key[0] == '#' {
			continue
		}
		separator := ","
		if key == "androidboot.boot_device" || key == "androidboot.boot_devices" {
			separator = ", "
		}
		args = append(args, Arg{key, strings.Join(items(strings.TrimSpace(value)), separator)})
	}
	return args
}

// items splits a list. The kernel puts an item in single quotes if it holds a double one.
func items(list string) []string {
	var all []string
	for list != "" {
		item, rest := list, ""
		if list[0] == '"' || list[0] == '\'' {
			item, rest, _ = strings.Cut(list[1:], list[:1])
		}
		all, list = append(all, item), strings.TrimLeft(rest, ", ")
	}
	return all
}

func unquote(s string) string { return strings.ReplaceAll(s, `"`, "") }

// Get returns the first value given for key, or the empty string.
func (args Args) Get(key string) string {
	for _, arg := range args {
		if arg.Key == key {
			return arg.Value
		}
	}
	return ""
}
