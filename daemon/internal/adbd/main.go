package adbd

import (
	"io"
	"net"
	"os"

	"github.com/seinit/seinit/internal/command"
)

// Command is the program adbd.
var Command = command.Command{Run: serveOrTransfer, Help: `
usage: adbd [--receive DEST | --sync | --connect PORT]

Serves the link to the host, for 'seinit boot', 'seinit shell', 'seinit push' and 'seinit pull',
and adb on the TCP port that service.adb.tcp.port names. Init starts it in the debug variant.

With an option it works on standard input and output, for one of those:

  --receive DEST  unpack what 'seinit push' sends
  --sync          read and write files for 'adb push', 'adb pull' and 'seinit pull'
  --connect PORT  carry a connection of 'seinit boot --adb' to this port of 127.0.0.1`}

func serveOrTransfer(args []string) error {
	var dest, port string
	var sync bool
	flags := command.NewFlags()
	flags.StringVar(&dest, "receive", "", "")
	flags.BoolVar(&sync, "sync", false, "")
	flags.StringVar(&port, "connect", "", "")
	rest, err := flags.Leading(args)
	switch {
	case err != nil:
		return err
	case len(rest) > 0:
		return command.UsageError("unexpected argument " + rest[0])
	case flags.NFlag() > 1:
		return command.UsageError("give at most one option")
	case dest != "":
		return newReceiver().unpack(os.Stdin, dest)
	case sync:
		if serveSync(os.Stdin, os.Stdout, newReceiver()) != nil {
			return command.ExitStatus(1) // adb would take a message for more of the protocol
		}
		return nil
	case port != "":
		return carry(port)
	}
	return Serve()
}

// carry joins standard input and output to a local port, until either side ends.
func carry(port string) error {
	conn, err := net.Dial("tcp", net.JoinHostPort("127.0.0.1", port))
	if err != nil {
		return err
	}
	defer conn.Close()
	ended := make(chan error, 2)
	pass := func(to io.Writer, from io.Reader) {
		_, err := io.Copy(to, from)
		ended <- err
	}
	go pass(conn, os.Stdin)
	go pass(os.Stdout, conn)
	return <-ended
}
