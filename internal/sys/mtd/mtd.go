// Package mtd finds flash partitions by name, for the mtd@NAME of rc and ueventd.rc files.
package mtd

import (
	"fmt"
	"os"
	"strings"
)

// Number returns the number of the named partition, in decimal.
func Number(name string) (string, error) {
	table, err := os.ReadFile("/proc/mtd")
	if err != nil {
		return "", fmt.Errorf("flash partition %q: %w", name, err)
	}
	return find(string(table), name)
}

func find(table, name string) (string, error) {
	for line := range strings.Lines(table) {
		if device, _, ok := strings.Cut(line, ":"); ok && strings.HasSuffix(line, ` "`+name+"\"\n") {
			return strings.TrimPrefix(device, "mtd"), nil
		}
	}
	return "", fmt.Errorf("/proc/mtd has no partition %q", name)
}
