package networkd

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"time"
)

// eventKind is the argument with which udhcpc runs its script.
type eventKind string

const (
	bound    eventKind = "bound"
	renewed  eventKind = "renew"
	lost     eventKind = "deconfig"
	refused  eventKind = "nak"
	noAnswer eventKind = "leasefail"
)

var eventKinds = []eventKind{bound, renewed, lost, refused, noAnswer}

// event is one line from udhcpc's script to the daemon. Its values are the server's, so none is trusted.
type event struct {
	Kind   eventKind
	Values map[string]string
}

func eventFrom(kind eventKind, getenv getter) event {
	const longest = 1024
	e := event{kind, map[string]string{}}
	for _, name := range []string{"ip", "mask", "lease", "router", "dns", "domain", "search", "ntpsrv"} {
		value := getenv(name)
		e.Values[name] = value[:min(len(value), longest)]
	}
	return e
}

// shortestLease is what udhcpc takes any shorter lease to be, and renews it by.
const shortestLease = 122 * time.Second

type lease struct {
	settings
	length time.Duration
}

// lease fails for an address that no host can have. Of the other values, it leaves out those that are bad.
func (e event) lease() (lease, error) {
	get := func(name string) string { return e.Values[name] }
	text := get("ip") + "/" + cmp.Or(get("mask"), "24")
	address, err := parsePrefix(text)
	if err == nil && !address.Addr().Is4() {
		err = errors.New("is not IPv4")
	}
	if err != nil {
		return lease{}, fmt.Errorf("the DHCP server's address %q %w", text, err)
	}
	seconds, _ := strconv.ParseUint(get("lease"), 10, 32) // a bad number counts as the shortest
	l := lease{length: max(time.Duration(seconds)*time.Second, shortestLease)}
	if get("lease") == "" {
		l.length = time.Hour // as udhcpc assumes
	}
	l.addresses = []netip.Prefix{address}
	last, _ := broadcast(address)
	hosts := func(name string) []netip.Addr {
		good, _ := parseWords(get, name, parseHost)
		return slices.DeleteFunc(good, func(a netip.Addr) bool { return !a.Is4() || a == address.Addr() || a == last })
	}
	routers := hosts("router")
	l.gateways, l.names.servers, l.ntp = routers[:min(len(routers), 1)], hosts("dns"), hosts("ntpsrv")
	l.names.search, _ = parseWords(get, "search", parseDomain)
	if len(l.names.search) == 0 {
		l.names.search, _ = parseWords(get, "domain", parseDomain)
	}
	return l, nil
}
