// Package scrub reads a whole device, so that dm-verity checks every block of it.
package scrub

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// Device reads past the page cache, and so takes no memory from the system.
func Device(path string) error {
	f, err := os.OpenFile(path, os.O_RDONLY|unix.O_DIRECT, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	// O_DIRECT needs a buffer that starts at a page.
	buffer, err := unix.Mmap(-1, 0, 256<<10, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return err
	}
	defer unix.Munmap(buffer) //nolint:errcheck // it was mapped above
	for {
		if _, err := f.Read(buffer); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}
