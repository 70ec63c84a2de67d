package shutdown

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/mounts"
	"github.com/seinit/seinit/internal/sys/mountinfo"
)

// unmountAll leaves every filesystem clean: unmounted if it can be, and otherwise read-only.
func unmountAll() {
	_ = os.Chdir("/") // if init stays on a disk, that one is made read-only below
	var dirs []string
	rootOnDisk := false
	for _, mount := range slices.Backward(table("/proc/self/mounts")) {
		dir, kind := mount[1], mount[2]
		switch top, _, _ := strings.Cut(strings.TrimPrefix(dir, "/"), "/"); {
		case dir == "/":
			rootOnDisk = rootOnDisk || kind != "rootfs" && kind != "tmpfs"
		case top == "proc" || top == "sys" || top == "dev" && !strings.HasPrefix(mount[0], "/"):
		default:
			dirs = append(dirs, dir)
		}
	}
	u := unmounter{unmount: func(dir string) error { return unix.Unmount(dir, 0) }}
	// One mount can hold another busy in any order, through a loop device or a move.
	for before := -1; len(dirs) != before; {
		before = len(dirs)
		dirs = slices.DeleteFunc(dirs, u.finishedWith)
		if len(dirs) > 0 || rootOnDisk {
			releaseFiles()
			dirs = slices.DeleteFunc(dirs, u.finishedWith)
		}
	}
	if rootOnDisk {
		dirs = append(dirs, "/")
	}
	for _, dir := range dirs {
		if err := unix.Mount("", dir, "", unix.MS_REMOUNT|unix.MS_RDONLY, ""); err != nil {
			log.Errorf("%s can be neither unmounted nor made read-only: %v", dir, err)
		}
	}
	u.slow.Wait() // a healthy disk may just have much to write
}

// An unmounter does not let a dead disk or server keep the healthy filesystems from being unmounted.
type unmounter struct {
	unmount func(dir string) error
	slow    sync.WaitGroup // the unmounts that were not waited for
}

// finishedWith reports whether dir has been unmounted, or has been left to an unmount that is still under way.
func (u *unmounter) finishedWith(dir string) bool {
	result := make(chan error, 1)
	u.slow.Go(func() { result <- u.unmount(dir) })
	select {
	case err := <-result:
		return err == nil
	case <-time.After(oneUnmountWait):
		log.Warnf("unmounting %s takes more than %s; the others go ahead", dir, oneUnmountWait)
		return true
	}
}

// releaseFiles has the kernel close the files that it holds open for writing: swap files and those of loop devices.
func releaseFiles() {
	for _, swap := range swaps() {
		if swap[1] == "file" || strings.Contains(swap[0], "/loop") {
			if err := new(mounts.Mounter).Swapoff(swap[0]); err != nil {
				log.Warnf("%v", err)
			}
		}
	}
	attached, _ := filepath.Glob("/sys/block/loop*/loop") // the pattern is valid
	for _, path := range attached {
		// A device that is still mounted lets go when it is unmounted.
		device, err := os.Open("/dev/" + filepath.Base(filepath.Dir(path)))
		if err == nil {
			err = unix.IoctlSetInt(int(device.Fd()), unix.LOOP_CLR_FD, 0)
			device.Close()
		}
		if err != nil && !errors.Is(err, unix.ENXIO) {
			log.Warnf("detach %s: %v", filepath.Dir(path), err)
		}
	}
}

// swaps reads /proc/swaps only if it lists something, since Android's policy would log that as a denial.
func swaps() [][]string {
	var info unix.Sysinfo_t
	if unix.Sysinfo(&info) == nil && info.Totalswap == 0 {
		return nil
	}
	return table("/proc/swaps")
}

// table returns the rows of a file in /proc that have at least three fields.
func table(path string) (rows [][]string) {
	text, _ := os.ReadFile(path) // a kernel without swap has no /proc/swaps
	for line := range strings.Lines(string(text)) {
		fields := strings.FieldsFunc(line, func(r rune) bool { return r == ' ' || r == '\t' })
		if len(fields) >= 3 {
			rows = append(rows, []string{mountinfo.Unescape(fields[0]), mountinfo.Unescape(fields[1]), fields[2]})
		}
	}
	return rows
}
