package devnode

import (
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// Watch calls changed at once, and again whenever something has been created in one of dirs. A folder that is
// absent is watched from the time that it appears in an earlier one. Watch returns only an error.
func Watch(dirs []string, changed func()) error {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return fmt.Errorf("watch %s: %w", dirs[0], err)
	}
	events := os.NewFile(uintptr(fd), "inotify")
	defer events.Close()
	buf := make([]byte, 4096)
	for {
		for i, dir := range dirs {
			if _, err := unix.InotifyAddWatch(fd, dir, unix.IN_CREATE); err != nil && i == 0 {
				return fmt.Errorf("watch %s: %w", dir, err)
			}
		}
		changed()
		if _, err := events.Read(buf); err != nil {
			return err
		}
		// Nodes come in bursts, and one look is enough for a whole burst.
		time.Sleep(10 * time.Millisecond)
	}
}
