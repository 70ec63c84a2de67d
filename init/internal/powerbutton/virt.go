package powerbutton

import (
	"encoding/binary"
	"errors"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/rights"
)

// QEMU's virt machine wires its power button to a GPIO line. A kernel with the driver gpio-keys makes that an
// input device, but Debian's arm64 cloud kernel has none, so init reads the line itself.
const (
	virtChip   = "/dev/gpiochip0"
	deviceTree = "/sys/firmware/devicetree/base"
)

// virtLine returns the number of the button's line, or false on any other machine.
func virtLine() (uint32, bool) {
	machine, _ := os.ReadFile(deviceTree + "/compatible")
	// The property has three cells: the controller, the line and its flags.
	cells, _ := os.ReadFile(deviceTree + "/gpio-keys/poweroff/gpios")
	if string(machine) != "linux,dummy-virt\x00" || len(cells) != 12 {
		return 0, false
	}
	return binary.BigEndian.Uint32(cells[4:]), true
}

func (l *Listener) listenToVirtKey() {
	if !l.may(virtChip, "getattr", "open", "read", "ioctl") ||
		!rights.Has("u:object_r:sysfs:s0", "file", "open", "read") {
		return
	}
	line, ok := virtLine()
	if !ok {
		return
	}
	edges, err := requestRisingEdges(line)
	if errors.Is(err, unix.EBUSY) {
		return // gpio-keys has the line
	} else if err != nil {
		l.Log.Warnf("cannot listen to line %d of %s for the power button: %v", line, virtChip, err)
		return
	}
	defer edges.Close()
	l.Log.Infof("listening to line %d of %s for the power button", line, virtChip)
	var event unix.GPIOV2LineEvent
	for {
		if _, err := edges.Read(bytesOf(&event)); err != nil {
			return
		}
		l.Pressed()
	}
}

func requestRisingEdges(line uint32) (*os.File, error) {
	chip, err := os.Open(virtChip)
	if err != nil {
		return nil, err
	}
	defer chip.Close()
	const input, risingEdge = 1 << 2, 1 << 4 // GPIO_V2_LINE_FLAG_INPUT and _EDGE_RISING
	request := unix.GPIOV2LineRequest{Num_lines: 1, Config: unix.GPIOV2LineConfig{Flags: input | risingEdge}}
	request.Offsets[0] = line
	copy(request.Consumer[:], "init")
	if err := ioctl(chip, unix.GPIO_V2_GET_LINE_IOCTL, unsafe.Pointer(&request)); err != nil {
		return nil, err
	}
	_ = unix.SetNonblock(int(request.Fd), true) // a blocking read works too, at the cost of a thread
	return os.NewFile(uintptr(request.Fd), virtChip), nil
}
