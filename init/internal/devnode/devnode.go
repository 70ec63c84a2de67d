// Package devnode waits for the device nodes that ueventd is about to make.
package devnode

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// limit is how long ueventd may take.
const limit = 5 * time.Second

// Await returns once path has its node, if the kernel has a device of that name. For any other path it returns
// at once. A command can so use a device that the command before it has brought into being.
func Await(path string) {
	if !strings.HasPrefix(path, "/dev/") || isReady(path) || !isKernelDevice(filepath.Base(path)) {
		return
	}
	deadline := time.Now().Add(limit)
	for !isReady(path) && time.Now().Before(deadline) {
		time.Sleep(5 * time.Millisecond)
	}
}

// isReady allows for ueventd's order of work: a node has no permissions until it has its label and owner.
func isReady(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && (info.Mode()&fs.ModeDevice == 0 || info.Mode().Perm() != 0)
}

func isKernelDevice(name string) bool {
	classes, _ := os.ReadDir("/sys/class") // without it there is nothing to wait for
	for _, class := range classes {
		if _, err := os.Lstat(filepath.Join("/sys/class", class.Name(), name, "dev")); err == nil {
			return true
		}
	}
	return false
}
