// Package powerbutton notices a press of the machine's power button.
package powerbutton

import (
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/rights"
	"github.com/seinit/seinit/internal/sys/klog"
)

// InputDir holds the nodes of the input devices.
const InputDir = "/dev/input"

// keyPower is the input layer's KEY_POWER.
const keyPower = 116

// Listener reads every device that has a power key.
type Listener struct {
	Log *klog.Logger
	// FileContext returns the label of a node, or false if it has none.
	FileContext func(path string, mode fs.FileMode) (string, bool)
	// Go starts a goroutine under init's panic handler.
	Go      func(func())
	Pressed func()

	// seen holds the inode of each node that has been looked at, so that a device which comes back counts as new.
	// It is 0 if the policy hides it.
	seen    map[string]uint64
	virtKey sync.Once
}

// Scan starts listening to the devices that have appeared since the last call. It is for one goroutine.
func (l *Listener) Scan() {
	if l.seen == nil {
		l.seen = map[string]uint64{}
	}
	nodes, _ := filepath.Glob(InputDir + "/event*") // the pattern is well formed
	for _, node := range nodes {
		inode, isKnown := l.seen[node]
		// Before Android 11 init may only open and read a node, so it listens to each and takes none for new.
		mayInspect := inode != 0 || !isKnown && l.may(node, "getattr", "ioctl")
		var st unix.Stat_t
		if mayInspect && unix.Stat(node, &st) != nil {
			continue
		}
		if isKnown && inode == st.Ino || !l.may(node, "open", "read") {
			continue
		}
		l.seen[node] = st.Ino
		l.Go(func() { l.listen(node, mayInspect) }) // a driver may take long to open
	}
	if runtime.GOARCH != "amd64" && unix.Access(virtChip, unix.F_OK) == nil {
		l.virtKey.Do(func() { l.Go(l.listenToVirtKey) })
	}
}

func (l *Listener) may(node string, perms ...string) bool {
	label, labelled := l.FileContext(node, fs.ModeDevice|fs.ModeCharDevice)
	return !labelled || rights.Has(label, "chr_file", perms...)
}

// inputEvent is the kernel's struct input_event, whose time is two words on every processor.
type inputEvent struct {
	_          [2]uintptr
	kind, code uint16
	value      int32
}

// listen returns when the device goes, or at once if it is known to have no power key.
func (l *Listener) listen(node string, mayInspect bool) {
	device, err := os.OpenFile(node, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		l.Log.Warnf("cannot look for a power button: %v", err)
		return
	}
	defer device.Close()
	if mayInspect && !hasPowerKey(device) {
		return
	}
	l.Log.Infof("listening to %s for the power button", node)
	const keyDown = 1
	var event inputEvent
	for {
		if _, err := device.Read(bytesOf(&event)); err != nil {
			return
		}
		if event.kind == unix.EV_KEY && event.code == keyPower && event.value == keyDown {
			l.Pressed()
		}
	}
}

func hasPowerKey(device *os.File) bool {
	var keys [16]byte
	// The request is EVIOCGBIT(EV_KEY, size of keys).
	const request = 2<<30 | unsafe.Sizeof(keys)<<16 | 'E'<<8 | (0x20 + unix.EV_KEY)
	return ioctl(device, request, unsafe.Pointer(&keys)) == nil && keys[keyPower/8]&(1<<(keyPower%8)) != 0
}

// ioctl avoids File.Fd, which would make each read of the device hold a thread.
func ioctl(f *os.File, request uintptr, arg unsafe.Pointer) error {
	conn, err := f.SyscallConn()
	if err != nil {
		return err
	}
	var errno unix.Errno
	err = conn.Control(func(fd uintptr) { _, _, errno = unix.Syscall(unix.SYS_IOCTL, fd, request, uintptr(arg)) })
	if errno != 0 {
		return errno
	}
	return err
}

func bytesOf[T any](value *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(value)), unsafe.Sizeof(*value))
}
