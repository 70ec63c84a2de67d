package adbd

import (
	"os"

	"github.com/seinit/seinit/internal/command"
)

// Command is the program adbd.
var Command = command.Command{Run: serveOrReceive, Help: `
usage: adbd [--receive DEST]

Serves the link to the host, for 'seinit boot', 'seinit shell' and 'seinit push'.
Init starts it in the debug variant.

  --receive DEST  unpack what 'seinit push' sends on standard input`}

func serveOrReceive(args []string) error {
	var dest string
	flags := command.NewFlags()
	flags.StringVar(&dest, "receive", "", "")
	rest, err := flags.Leading(args)
	switch {
	case err != nil:
		return err
	case len(rest) > 0:
		return command.UsageError("unexpected argument " + rest[0])
	case dest != "":
		return Receive(os.Stdin, dest)
	}
	return Serve()
}
