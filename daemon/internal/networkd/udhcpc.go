package networkd

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"slices"

	"github.com/seinit/seinit/daemon/internal/machine"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux"
)

// dhcpContext may send and receive packets, and configure nothing.
const dhcpContext = "u:r:dhcp:s0"

// client is a running udhcpc.
type client struct {
	stop context.CancelFunc
}

// report is an event of a client, or with err its end.
type report struct {
	from  *client
	event event
	err   error
}

// startClient runs udhcpc on an interface, asking for the previous address if there is one.
func startClient(ctx context.Context, name string, previous netip.Addr, reports chan<- report) *client {
	ctx, stop := context.WithCancel(ctx)
	c := &client{stop}
	send := func(r report) {
		select {
		case reports <- r:
		case <-ctx.Done():
		}
	}
	go func() {
		err := runUdhcpc(ctx, udhcpcArgs(name, previous), func(e event) { send(report{from: c, event: e}) })
		// A stop signals udhcpc and networkd together. If udhcpc dies first, that must not cost the address.
		if machine.Property("init.svc.networkd") == "stopping" {
			return
		}
		send(report{from: c, err: fmt.Errorf("udhcpc: %w", err)})
	}()
	return c
}

func udhcpcArgs(name string, previous netip.Addr) []string {
	args := []string{
		"-f", "-i", name, "-s", layout.Bin + "/networkd", "-O", "search",
		"-t", "3", "-T", "2", "-A", "10", // three tries 2 s apart, then a pause of 10 s
		"-a200", // decline an address for which another host answers within 200 ms
	}
	if previous.IsValid() {
		args = append(args, "-r", previous.String())
	}
	if host, _ := os.Hostname(); !slices.Contains([]string{"", "localhost", "(none)"}, host) {
		args = append(args, "-x", "hostname:"+host)
	}
	return args
}

// runUdhcpc passes on events until the program ends, which is always an error.
func runUdhcpc(ctx context.Context, args []string, handle func(event)) error {
	cmd := exec.CommandContext(ctx, layout.Bin+"/udhcpc", args...)
	output, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	cmd.Stderr = cmd.Stdout
	label := ""
	if selinux.Enabled() {
		label = dhcpContext
	}
	if err := selinux.WithExecLabel(label, cmd.Start); err != nil {
		return err
	}
	var lastWords string
	for lines := bufio.NewScanner(output); lines.Scan(); {
		var e event
		if json.Unmarshal(lines.Bytes(), &e) == nil {
			handle(e)
		} else {
			lastWords = lines.Text()
		}
	}
	_ = cmd.Process.Kill() // it has ended, unless it wrote a line of more than 64 KiB
	_ = cmd.Wait()         // the state tells more
	return fmt.Errorf("%v after %q", cmd.ProcessState, lastWords)
}
