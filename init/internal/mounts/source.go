package mounts

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/devnode"
	"github.com/seinit/seinit/internal/config/fstab"
	"github.com/seinit/seinit/internal/sys/mtd"
)

// awaitSource waits up to limit for e's source if e says so, and replaces a tag by the device that has it.
func (m *Mounter) awaitSource(e *fstab.Entry, limit time.Duration) error {
	if !e.Wait {
		limit = 0
	}
	if tag, ok := e.Tag(); ok {
		device, err := m.tags.find(tag, limit)
		if err == nil {
			e.Source = device
		}
		return err
	}
	waitFor(e.Source, limit)
	if !m.Container {
		devnode.Await(e.Source)
	}
	return nil
}

func mtdBlockDevice(name string) (string, error) {
	n, err := mtd.Number(name)
	if err != nil {
		return "", err
	}
	device := "/dev/mtdblock" + n
	devnode.Await(device)
	return device, nil
}

func openDevice(path string, mode int) (*os.File, error) {
	devnode.Await(path)
	return os.OpenFile(path, mode, 0)
}

// attachLoop returns a loop device for image. The kernel frees it once it is closed and not mounted.
func attachLoop(image string, readOnly bool) (*os.File, error) {
	mode := os.O_RDWR
	if readOnly {
		mode = os.O_RDONLY
	}
	backing, err := os.OpenFile(image, mode, 0)
	if err != nil {
		return nil, err
	}
	defer backing.Close()
	control, err := openDevice("/dev/loop-control", os.O_RDWR)
	if err != nil {
		return nil, fmt.Errorf("no loop devices (CONFIG_BLK_DEV_LOOP): %w", err)
	}
	defer control.Close()
	config := unix.LoopConfig{Fd: uint32(backing.Fd()), Info: unix.LoopInfo64{Flags: unix.LO_FLAGS_AUTOCLEAR}}
	copy(config.Info.File_name[:unix.LO_NAME_SIZE-1], image)
	for tries := 0; ; tries++ {
		n, err := unix.IoctlRetInt(int(control.Fd()), unix.LOOP_CTL_GET_FREE)
		if err != nil {
			return nil, fmt.Errorf("find a free loop device: %w", err)
		}
		loop, err := openDevice("/dev/loop"+strconv.Itoa(n), mode)
		if err != nil {
			return nil, err
		}
		err = unix.IoctlLoopConfigure(int(loop.Fd()), &config)
		if err == nil {
			return loop, nil
		}
		loop.Close()
		// EBUSY means that another process took the device first.
		if !errors.Is(err, unix.EBUSY) || tries == 10 {
			return nil, fmt.Errorf("attach %s to %s: %w", image, loop.Name(), err)
		}
	}
}
