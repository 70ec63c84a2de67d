package updated

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/property"
)

// Client is the command update. It reads or downloads an update with its caller's rights, so the daemon needs none.
var Client = command.Command{Run: runClient, Help: `
usage: update apply [--timeout SECONDS] FILE|URL|-
       update status [--json]
       update confirm|rollback|reset

Applies what 'seinit image --format update' or 'policy-update' has written.

  apply     write a system to the idle slot, to boot next, or put a policy in force at once;
            give up if no byte comes for SECONDS (30)
  status    show the release, and the state of each slot
  confirm   end the running slot's trial, and keep it
  rollback  boot the other slot next, or call off an update that has not booted yet
  reset     empty /data at the next boot

None of them reboots. The exit status is 1, with the reason, if the request is refused.`}

func runClient(args []string) error {
	flags := command.NewFlags()
	asJSON := flags.Bool("json", false, "")
	seconds := flags.Uint32("timeout", uint32(defaultPatience.Seconds()), "")
	args, err := flags.Anywhere(args)
	if err != nil {
		return err
	} else if len(args) == 0 {
		return command.UsageError("a command is needed")
	}
	r := request{verb(args[0]), time.Duration(*seconds) * time.Second}
	switch applies := r.Verb == verbApply; {
	case !slices.Contains([]verb{verbApply, verbStatus, verbConfirm, verbRollback, verbReset}, r.Verb):
		return command.UsageError("unknown command " + args[0])
	case applies && len(args) != 2, !applies && len(args) != 1:
		return command.UsageError("wrong number of arguments for " + args[0])
	case *asJSON && r.Verb != verbStatus, flags.Changed("timeout") && !applies:
		return command.UsageError("that option does not go with " + args[0])
	case *seconds == 0:
		return command.UsageError("--timeout must be at least 1")
	}
	answer, err := ask(r, args[1:])
	switch {
	case err != nil:
		return err
	case *asJSON:
		return command.WriteJSON(os.Stdout, answer.Status)
	case answer.Status != nil:
		answer.Status.print(os.Stdout)
	default:
		fmt.Println(answer.Message)
	}
	return nil
}

func ask(r request, args []string) (reply, error) {
	var update io.ReadCloser
	if r.Verb == verbApply {
		var err error
		update, err = openSource(args[0], r.Patience)
		if err != nil {
			return reply{}, err
		}
		defer update.Close()
	}
	conn, err := connect()
	if err != nil {
		return reply{}, err
	}
	defer conn.Close()
	return call(conn, r, update)
}

// openSource waits for a server's answer no longer than patience. From then on the daemon notices a stall.
func openSource(name string, patience time.Duration) (io.ReadCloser, error) {
	if name == "-" {
		return os.Stdin, nil
	} else if !strings.Contains(name, "://") {
		return os.Open(name)
	}
	client := http.Client{Transport: &http.Transport{
		Proxy:                 http.ProxyFromEnvironment,
		DialContext:           (&net.Dialer{Timeout: patience}).DialContext,
		TLSHandshakeTimeout:   patience,
		ResponseHeaderTimeout: patience,
	}}
	get, err := http.NewRequestWithContext(context.Background(), http.MethodGet, name, nil)
	if err != nil {
		return nil, err
	}
	response, err := client.Do(get)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		response.Body.Close()
		return nil, fmt.Errorf("%s: the server answers %q", get.URL.Redacted(), response.Status)
	}
	return response.Body, nil
}

// connect reaches the daemon. Until the boot has completed, it has to have init start it.
func connect() (*net.UnixConn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), defaultPatience)
	defer cancel()
	for asked := false; ; asked = true {
		conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: socketPath})
		switch {
		case err == nil:
			return conn, nil
		case errors.Is(err, os.ErrPermission):
			return nil, fmt.Errorf("only root and the group system may ask, in a domain with use_update: %w", err)
		case ctx.Err() != nil:
			return nil, fmt.Errorf("cannot reach %s (see 'initctl status %[1]s'): %w", service, err)
		case asked:
			time.Sleep(50 * time.Millisecond)
		default:
			if err := property.Set(ctx, "ctl.start", service); err != nil {
				return nil, fmt.Errorf("cannot start %s: %w", service, err)
			}
		}
	}
}
