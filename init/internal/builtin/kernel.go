package builtin

import (
	"errors"
	"fmt"
	"math"
	"os"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/confine"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/sys/kmod"
)

func hostname(s *System, args []string) error   { return s.setName(unix.Sethostname, args[0]) }
func domainname(s *System, args []string) error { return s.setName(unix.Setdomainname, args[0]) }

func (s *System) setName(set func([]byte) error, name string) error {
	if s.Container {
		if err := confine.Names(); err != nil {
			return err
		}
	}
	return set([]byte(name))
}

func ifup(s *System, args []string) error {
	if s.Container {
		if err := confine.Network(); err != nil {
			return err
		}
	}
	if err := setInterfaceUp(args[0]); err != nil {
		return fmt.Errorf("%s: %w", args[0], err)
	}
	return nil
}

// setInterfaceUp uses an ioctl, because Android's policy gives init no netlink socket.
func setInterfaceUp(name string) error {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return err
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	if err := unix.IoctlIfreq(fd, unix.SIOCGIFFLAGS, request); err != nil {
		return err
	}
	request.SetUint16(request.Uint16() | unix.IFF_UP)
	return unix.IoctlIfreq(fd, unix.SIOCSIFFLAGS, request)
}

func insmod(_ *System, args []string) error {
	force := args[0] == "-f"
	if force {
		args = args[1:]
	}
	if len(args) == 0 {
		return errors.New("no module follows -f")
	}
	return kmod.Insert(args[0], strings.Join(args[1:], " "), force)
}

func loglevel(s *System, args []string) error {
	level, err := number(args[0], 0, int64(klog.Debug))
	if err == nil {
		s.Log.SetLevel(max(klog.Level(level), klog.Error))
	}
	return err
}

// setkey changes one entry of the console's keymap.
func setkey(_ *System, args []string) error {
	var values [3]int64
	for i, highest := range []int64{math.MaxUint8, math.MaxUint8, math.MaxUint16} {
		var err error
		values[i], err = number(args[i], 0, highest)
		if err != nil {
			return err
		}
	}
	tty, err := os.OpenFile("/dev/tty0", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		return err
	}
	defer tty.Close()
	entry := struct {
		table, index uint8
		value        uint16
	}{uint8(values[0]), uint8(values[1]), uint16(values[2])}
	const kdskbent = 0x4B47
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, tty.Fd(), kdskbent, uintptr(unsafe.Pointer(&entry))); errno != 0 {
		return errno
	}
	return nil
}

// sysclktz tells the kernel how far the hardware clock is from UTC.
func sysclktz(_ *System, args []string) error {
	const limit = 15 * 60
	minutes, err := number(args[0], -limit, limit)
	if err != nil {
		return err
	}
	zone := [2]int32{int32(minutes)}
	if _, _, errno := unix.Syscall(unix.SYS_SETTIMEOFDAY, 0, uintptr(unsafe.Pointer(&zone)), 0); errno != 0 {
		return errno
	}
	return nil
}
