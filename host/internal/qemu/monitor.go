package qemu

import (
	"io"
	"net"
	"time"
)

// monitor is the host's end of QEMU's machine protocol, QMP.
type monitor struct{ conn net.Conn }

func newMonitor(conn net.Conn) monitor {
	go func() {
		defer conn.Close()
		_, _ = io.Copy(io.Discard, conn) // no reply or event is needed, and they end with QEMU
	}()
	m := monitor{conn}
	m.execute("qmp_capabilities", "{}") // QEMU takes no other command before this one
	return m
}

func (m monitor) execute(command, arguments string) {
	// These fail only if QEMU has ended or hangs, which its caller sees by other means.
	_ = m.conn.SetWriteDeadline(time.Now().Add(time.Second))
	_, _ = io.WriteString(m.conn, `{"execute": "`+command+`", "arguments": `+arguments+`}`+"\n")
}

// PressPowerButton asks the guest to shut down. One that is not listening yet misses it.
func (m *Machine) PressPowerButton() { m.monitor.execute("system_powerdown", "{}") }

// EndAtReboot makes the next reboot end the machine.
func (m *Machine) EndAtReboot() { m.monitor.execute("set-action", `{"reboot": "shutdown"}`) }
