package main

import (
	"flag"
	"os"

	"github.com/seinit/seinit/cmd/toolbox/internal/adbd"
)

func init() {
	applets["adbd"] = applet{`usage: adbd [--receive DEST]

Serves the link to the host, for 'seinit boot', 'seinit shell' and 'seinit push'.
Init starts it in the debug variant.

  --receive DEST  unpack what 'seinit push' sends on standard input`, runAdbd}
}

func runAdbd(args []string) error {
	var dest string
	rest, err := parseFlags(args, func(f *flag.FlagSet) { f.StringVar(&dest, "receive", "", "") })
	switch {
	case err != nil:
		return err
	case len(rest) > 0:
		return usageError("unexpected argument " + rest[0])
	case dest != "":
		return adbd.Receive(os.Stdin, dest)
	}
	return adbd.Serve()
}
