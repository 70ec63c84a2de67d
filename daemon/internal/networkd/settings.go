package networkd

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/seinit/seinit/daemon/internal/machine"
)

const (
	configPrefix = "persist.net."
	// maxNameServers is as many as the C library reads.
	maxNameServers = 3
)

// settings are what an interface is given, by properties or by a lease.
type settings struct {
	addresses []netip.Prefix
	gateways  []netip.Addr // at most one of each family
	names     resolver
	ntp       []netip.Addr
}

// resolver is the content of resolv.conf.
type resolver struct {
	servers []netip.Addr
	search  []string
}

func (r resolver) String() string {
	text := "# networkd writes this file.\n"
	for _, server := range r.servers {
		text += "nameserver " + server.String() + "\n"
	}
	if len(r.search) > 0 {
		text += "search " + strings.Join(r.search, " ") + "\n"
	}
	return text
}

// getter reads a property or a variable.
type getter func(name string) string

// parseWords returns, without repeats, those words of a value that are good, and an error for the first that is not.
func parseWords[T comparable](get getter, name string, parse func(string) (T, error)) ([]T, error) {
	var good []T
	var first error
	for _, word := range machine.Words(get(name)) {
		item, err := parse(word)
		if err != nil {
			first = cmp.Or(first, fmt.Errorf("%s: %q %w", name, word, err))
		} else if !slices.Contains(good, item) {
			good = append(good, item)
		}
	}
	return good, first
}

// interfaceNames returns the interfaces to look after. The kernel's command line may add to those of the system.
func interfaceNames(get getter) ([]string, error) {
	both := func(name string) string { return get(name) + " " + get("ro.boot.net.interfaces") }
	return parseWords(both, configPrefix+"interfaces", parseInterface)
}

// staticSettings returns what the properties give an interface. Without an address it is to use DHCP.
func staticSettings(get getter, name string) (settings, error) {
	prefix := configPrefix + "if." + name
	addresses, addressErr := parseWords(get, prefix+".address", parsePrefix)
	gateways, gatewayErr := parseWords(get, prefix+".gateway", parseHost)
	if err := cmp.Or(addressErr, gatewayErr); err != nil || len(addresses) == 0 {
		return settings{}, err
	}
	for i, gateway := range gateways {
		switch {
		case slices.ContainsFunc(gateways[:i], func(other netip.Addr) bool { return other.Is4() == gateway.Is4() }):
			return settings{}, fmt.Errorf("%s.gateway: %s is the second of its IP version", prefix, gateway)
		case slices.ContainsFunc(addresses, func(own netip.Prefix) bool { return own.Addr() == gateway }):
			return settings{}, fmt.Errorf("%s.gateway: %s is the interface itself", prefix, gateway)
		}
	}
	return settings{addresses: addresses, gateways: gateways}, nil
}

// staticResolver returns the name servers and domains that the properties give, less any that are bad.
func staticResolver(get getter) (resolver, error) {
	servers, serverErr := parseWords(get, configPrefix+"dns", parseServer)
	search, searchErr := parseWords(get, configPrefix+"search", parseDomain)
	return resolver{servers, search}, cmp.Or(serverErr, searchErr)
}

// The name of an interface becomes part of a property's name, and an argument of udhcpc.
func parseInterface(word string) (string, error) {
	const longest = 15
	if len(word) > longest || !regexp.MustCompile(`^\w[\w-]*(\.[\w-]+)*$`).MatchString(word) || word == "lo" {
		return "", errors.New("is not a name for an interface")
	}
	return word, nil
}

func parseDomain(word string) (string, error) {
	if len(word) > machine.MaxValue || !regexp.MustCompile(`^\w[\w-]*(\.[\w-]+)*\.?$`).MatchString(word) {
		return "", errors.New("is not a domain")
	}
	return word, nil
}

// parseServer is parseHost for a server that may also run on this machine.
func parseServer(word string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(word)
	if err != nil || addr.Zone() != "" || addr.Is4In6() ||
		!addr.IsGlobalUnicast() && !addr.IsLinkLocalUnicast() && !addr.IsLoopback() {
		return netip.Addr{}, errors.New("is not a host's address")
	}
	return addr, nil
}

func parseHost(word string) (netip.Addr, error) {
	addr, err := parseServer(word)
	if addr.IsLoopback() {
		return netip.Addr{}, errors.New("is a loopback address")
	}
	return addr, err
}

func parsePrefix(word string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(word)
	if err != nil {
		return prefix, errors.New("is not ADDRESS/BITS")
	}
	if _, err := parseHost(prefix.Addr().String()); err != nil {
		return prefix, err
	}
	const widest = 8 // a wider subnet would take over the routes to most of the world
	if prefix.Bits() < widest {
		return prefix, errors.New("has too wide a subnet")
	}
	last, has := broadcast(prefix)
	if has && (prefix.Addr() == last || prefix == prefix.Masked()) {
		return prefix, errors.New("stands for a whole subnet")
	}
	return prefix, nil
}

// broadcast returns the broadcast address of a subnet, if it has one.
func broadcast(prefix netip.Prefix) (netip.Addr, bool) {
	if !prefix.Addr().Is4() || prefix.Bits() > 30 {
		return netip.Addr{}, false
	}
	octets := prefix.Addr().As4()
	for bit := prefix.Bits(); bit < 32; bit++ {
		octets[bit/8] |= 0x80 >> (bit % 8)
	}
	return netip.AddrFrom4(octets), true
}

// list joins as many whole items as a property can hold.
func list[T any](items []T) string {
	var value string
	for _, item := range items {
		longer := strings.TrimSpace(value + " " + fmt.Sprint(item))
		if len(longer) > machine.MaxValue {
			break
		}
		value = longer
	}
	return value
}
