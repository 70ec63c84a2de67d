// Package qemu runs a kernel in a virtual machine that cannot outlive the process that started it.
package qemu

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/tools"
	"github.com/seinit/seinit/internal/proto/link"
)

// Forward opens a TCP port of the guest on the host's loopback address.
type Forward struct{ Host, Guest uint16 }

// BootSlot is the PCI slot of a disk that a firmware boots.
const BootSlot = 2

// Config describes a machine. Files are passed as descriptors, so QEMU never parses a path for commas.
type Config struct {
	Arch      arch.Arch
	KVM       bool
	CPUs      int
	MemoryMiB int
	Kernel    string
	Cmdline   string
	Initramfs *os.File // may be nil
	Data      *os.File // /dev/vda
	Root      *os.File // if not nil, a read-only disk: /dev/vdb, or /dev/nvme0n1 if there is no initramfs
	Network   bool
	Forwards  []Forward
	Reboots   bool // otherwise a reboot ends the machine
	Extra     []string

	// Firmware, if set, is the path of UEFI's code, which boots Data in place of Kernel. Variables is its flash.
	Firmware  string
	Variables *os.File

	Console io.Writer
	Input   io.Reader // typed on the console; may be nil
}

// Machine is a running QEMU.
type Machine struct {
	cmd     *exec.Cmd
	done    <-chan error
	stderr  bytes.Buffer
	link    net.Conn
	monitor monitor
}

// Program returns the path of the QEMU for a target.
func Program(a arch.Arch) (string, error) {
	return tools.Find("qemu-system-" + map[string]string{"amd64": "x86_64", "arm64": "aarch64", "arm": "arm"}[a.Name])
}

// Start starts a machine.
func Start(c Config) (*Machine, error) {
	program, err := Program(c.Arch)
	if err != nil {
		return nil, err
	}
	linkConn, linkEnd, err := socketPair()
	if err != nil {
		return nil, err
	}
	defer linkEnd.Close()
	monitorConn, monitorEnd, err := socketPair()
	if err != nil {
		linkConn.Close()
		return nil, err
	}
	defer monitorEnd.Close()
	m := &Machine{link: linkConn, monitor: newMonitor(monitorConn)}
	args, files := c.arguments(linkEnd, monitorEnd)
	m.cmd = exec.Command(program, args...)
	m.cmd.ExtraFiles, m.cmd.Stdout, m.cmd.Stderr = files, c.Console, &m.stderr
	// In a group of its own, QEMU is spared a Ctrl-C, so that the guest can shut down in order.
	m.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if c.Input != nil {
		keyboard, err := m.cmd.StdinPipe()
		if err != nil {
			m.link.Close()
			return nil, err
		}
		go io.Copy(keyboard, c.Input) //nolint:errcheck // it ends with the machine
	}
	m.done, err = tools.StartTied(m.cmd)
	if err != nil {
		m.link.Close()
		return nil, err
	}
	return m, nil
}

// socketPair returns the host's end of a connection, and the end for QEMU.
func socketPair() (net.Conn, *os.File, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "host"), os.NewFile(uintptr(pair[1]), "qemu")
	defer ours.Close()
	conn, err := net.FileConn(ours)
	if err != nil {
		theirs.Close()
		return nil, nil, err
	}
	return conn, theirs, nil
}

func (c Config) arguments(linkEnd, monitorEnd *os.File) (args []string, files []*os.File) {
	pass := func(f *os.File) string {
		files = append(files, f)
		return strconv.Itoa(2 + len(files))
	}
	path := func(f *os.File) string { return "/proc/self/fd/" + pass(f) }

	// On ARM, memory-mapped virtio needs fewer modules and no scan of a bus.
	machine, cpu, bus := "virt", "cortex-a57", "-device"
	switch c.Arch.Name {
	case "amd64":
		// RDRAND seeds the kernel at once. The rest is x86-64-v2, which programs may assume.
		machine, cpu, bus = "q35,sata=off,smbus=off,vmport=off", "qemu64,+rdrand,+ssse3,+sse4.1,+sse4.2,+popcnt", "-pci"
	case "arm":
		machine, cpu = "virt,highmem=off", "cortex-a15"
	}
	accel := "tcg"
	if c.KVM {
		accel, cpu = "kvm", "host"
		machine = strings.Replace(machine, "virt", "virt,gic-version=max", 1)
	}
	args = []string{
		"-nodefaults", "-no-user-config", "-display", "none",
		"-machine", machine, "-accel", accel, "-cpu", cpu,
		"-smp", strconv.Itoa(c.CPUs), "-m", strconv.Itoa(c.MemoryMiB),
		"-chardev", "stdio,id=console,signal=off", "-serial", "chardev:console",
		"-chardev", "socket,id=seinit-monitor,fd=" + pass(monitorEnd),
		"-mon", "chardev=seinit-monitor,mode=control",
		"-chardev", "socket,id=link,fd=" + pass(linkEnd),
		"-device", "virtio-serial" + bus + ",max_ports=2",
		"-device", "virtserialport,chardev=link,name=" + link.PortName,
	}
	if c.Firmware == "" {
		args = append(args, "-kernel", c.Kernel, "-append", c.Cmdline)
	} else {
		args = append(args, "-boot", "menu=on,splash-time=0",
			"-drive", "if=pflash,format=raw,readonly=on,file="+c.Firmware,
			"-drive", "if=pflash,format=raw,file="+path(c.Variables))
		if c.Arch.Name == "amd64" {
			// Only the firmware, in system management mode, may write the variables.
			args = append(args, "-machine", "smm=on", "-global", "driver=cfi.pflash01,property=secure,value=on")
			// Linux runs its programs in the memory above 4 GiB first, away from the firmware's. An emulated
			// firmware crawls after a reboot if its stack is on a page that has held code.
			args = append(args, "-machine", fmt.Sprintf("max-ram-below-4g=%dM", min(c.MemoryMiB/2, 2048)))
		}
	}
	if c.Initramfs != nil {
		args = append(args, "-initrd", path(c.Initramfs))
	}
	args = append(args, "-drive", "if=none,id=data,format=raw,file="+path(c.Data))
	disks := []string{"virtio-blk" + bus + ",drive=data"}
	if c.Firmware != "" {
		disks = []string{fmt.Sprintf("virtio-blk-pci,drive=data,addr=%x", BootSlot)}
	}
	if c.Root != nil {
		args = append(args, "-drive", "if=none,id=root,format=raw,readonly=on,file="+path(c.Root))
		if c.Initramfs == nil {
			disks = append(disks, "nvme,serial=root,drive=root")
		} else {
			disks = append(disks, "virtio-blk"+bus+",drive=root")
		}
	}
	if bus == "-device" {
		slices.Reverse(disks) // the kernel finds memory-mapped devices from last to first
	}
	for _, disk := range disks {
		args = append(args, "-device", disk)
	}
	if c.Network {
		netdev := "user,id=net"
		for _, f := range c.Forwards {
			netdev += fmt.Sprintf(",hostfwd=tcp:127.0.0.1:%d-:%d", f.Host, f.Guest)
		}
		card := "virtio-net" + bus + ",netdev=net"
		if bus == "-pci" {
			card += ",romfile="
		}
		args = append(args, "-netdev", netdev, "-device", card)
	}
	if !c.Reboots {
		args = append(args, "-no-reboot")
	}
	return append(args, c.Extra...), files
}

// ServeLink hands the guest's serial port to serve.
func (m *Machine) ServeLink(serve func(io.ReadWriteCloser)) { serve(m.link) }

// Kill cuts the power.
func (m *Machine) Kill() { _ = m.cmd.Process.Kill() } // it fails only if QEMU has ended

// Wait returns once QEMU has ended and all of the console has been written.
func (m *Machine) Wait() error {
	err := <-m.done
	said := strings.TrimSpace(m.stderr.String())
	// QEMU exits with status 0 on SIGTERM, which must not pass for the guest's powering off.
	if err == nil && strings.Contains(said, "terminating on signal") {
		return fmt.Errorf("QEMU was stopped: %s", said)
	} else if err != nil {
		return fmt.Errorf("QEMU failed (%w)%s", err, strings.TrimRight("\n"+said, "\n"))
	}
	return nil
}
