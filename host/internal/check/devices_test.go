package check

import (
	"strings"
	"testing"

	"github.com/seinit/seinit/textfile"
)

func TestChangesOfDeviceNodesPointToUeventd(t *testing.T) {
	for commands, warns := range map[string]bool{
		"chmod 0660 /dev/fuse":                                      true,
		"chown system radio /dev/block/by-name/modem":               true,
		"write /dev/ttyS1 hello; chmod 0660 /dev/ttyS1":             true,
		"mkdir /dev/input; chmod 0660 /dev/input/event0":            true,
		"mkdir /dev/a; chown system /dev/a":                         false,
		"mkdir /dev/a; write /dev/a/b 1; chmod 0644 /dev/a/b":       false,
		"mount tmpfs none /dev/a; chmod 0700 /dev/a/b":              false,
		"chmod 0664 /dev/cpuset/tasks; chmod 0666 /dev/socket/mine": false,
		"chmod 0660 /devices":                                       false,
	} {
		var c checker
		err := c.file(textfile.File{Name: "a.rc", Text: "on boot\n" + strings.ReplaceAll(commands, ";", "\n") + "\n"})
		found := c.report()
		if err != nil || found.Err() != nil || strings.Contains(found.Error(), "in /ueventd.rc") != warns {
			t.Errorf("%s: want a warning: %t; got %v, %v", commands, warns, found, err)
		}
	}
}
