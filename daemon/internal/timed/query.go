package timed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/beevik/ntp"
)

const (
	maxServers   = 8
	queryTimeout = 3 * time.Second
)

// poll is the outcome of asking all the servers.
type poll struct {
	answers []answer
	err     error // of the first server that gave no answer
	kissed  bool  // a server has asked for fewer requests
}

// ask asks the servers side by side. Each address counts once, however many names lead to it.
func ask(ctx context.Context, servers []string) poll {
	servers = servers[:min(len(servers), maxServers)]
	addresses := make([]netip.Addr, len(servers))
	responses := make([]*ntp.Response, len(servers))
	errs := make([]error, len(servers))
	var wg sync.WaitGroup
	for i, server := range servers {
		wg.Go(func() { addresses[i], responses[i], errs[i] = askOne(ctx, server) })
	}
	wg.Wait()
	var p poll
	for i, server := range servers {
		if errs[i] != nil {
			p.err = cmp.Or(p.err, fmt.Errorf("%s: %w", server, errs[i]))
			p.kissed = p.kissed || errors.Is(errs[i], ntp.ErrKissOfDeath)
		} else if !slices.Contains(addresses[:i], addresses[i]) {
			p.answers = append(p.answers, answer{server, responses[i].ClockOffset})
		}
	}
	return p
}

// askOne tries the first few addresses of a name, until one gives a valid answer.
func askOne(ctx context.Context, server string) (netip.Addr, *ntp.Response, error) {
	addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip", server)
	for _, address := range addresses[:min(len(addresses), 4)] {
		var response *ntp.Response
		target := netip.AddrPortFrom(address.Unmap(), 123)
		response, err = ntp.QueryWithOptions(target.String(), ntp.QueryOptions{Timeout: queryTimeout})
		if err == nil {
			err = response.Validate()
		}
		if err == nil {
			return target.Addr(), response, nil
		}
	}
	return netip.Addr{}, nil, cmp.Or(cause(err), errors.New("its name has no address"))
}

// cause leaves out the local port, which differs each time and would make every retry a new error to log.
func cause(err error) error {
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		parts := strings.Split(dns.Err, ": ")
		return fmt.Errorf("its name does not resolve: %s", parts[len(parts)-1])
	} else if errors.Is(err, os.ErrDeadlineExceeded) {
		return errors.New("no answer")
	} else if call, ok := errors.AsType[*os.SyscallError](err); ok {
		return call.Err
	}
	return err
}
