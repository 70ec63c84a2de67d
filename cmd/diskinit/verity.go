package main

import (
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/bootdisk"
)

// A dmRequest is what an ioctl of the device mapper takes, with room for a table of one target.
type dmRequest struct {
	unix.DmIoctl
	target unix.DmTargetSpec
	params [512]byte
}

func newDMRequest() *dmRequest {
	r := &dmRequest{}
	r.Version[0] = unix.DM_VERSION_MAJOR
	r.Data_size, r.Data_start = uint32(unsafe.Sizeof(*r)), uint32(unsafe.Offsetof(r.target))
	r.Flags = unix.DM_READONLY_FLAG
	copy(r.Name[:], "root")
	return r
}

func (r *dmRequest) send(control *os.File, command uintptr) error {
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, control.Fd(), command, uintptr(unsafe.Pointer(r))); errno != 0 {
		return errno
	}
	return nil
}

// openVerity returns a device on which the kernel checks each block of the partition as it reads it.
// At a block that is wrong, the kernel restarts the machine.
func openVerity(partition string, v bootdisk.Verity) (string, error) {
	control, err := os.OpenFile("/dev/mapper/control", os.O_RDWR, 0)
	if err != nil {
		return "", fmt.Errorf("no device mapper (CONFIG_BLK_DEV_DM): %w", err)
	}
	defer control.Close()
	create := newDMRequest()
	if err := create.send(control, unix.DM_DEV_CREATE); err != nil {
		return "", fmt.Errorf("create the root's device: %w", err)
	}
	load := newDMRequest()
	load.Target_count = 1
	load.target.Length = uint64(v.Blocks) * bootdisk.BlockSize / 512
	copy(load.target.Target_type[:], "verity")
	copy(load.params[:], fmt.Sprintf("1 %[1]s %[1]s %[2]d %[2]d %[3]d %[3]d sha256 %[4]x - 1 restart_on_corruption",
		partition, bootdisk.BlockSize, v.Blocks, v.Root))
	if err := load.send(control, unix.DM_TABLE_LOAD); err != nil {
		return "", fmt.Errorf("set up dm-verity (CONFIG_DM_VERITY) on %s: %w", partition, err)
	}
	// Without DM_SUSPEND_FLAG, this command starts the device.
	if err := newDMRequest().send(control, unix.DM_DEV_SUSPEND); err != nil {
		return "", fmt.Errorf("start the root's device: %w", err)
	}
	return fmt.Sprintf("/dev/dm-%d", unix.Minor(create.Dev)), nil
}
