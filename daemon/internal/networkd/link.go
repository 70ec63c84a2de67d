package networkd

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// state is the value of net.if.NAME.state.
type state string

const (
	absent    state = "absent"
	noCarrier state = "no-carrier"
	waiting   state = "waiting"
	up        state = "up"
	failed    state = "failed"
)

// retryDelay is the pause after udhcpc has died, or has brought a lease that is of no use.
const retryDelay = 10 * time.Second

// link is an interface that the daemon looks after, whether or not the kernel has it.
type link struct {
	name   string
	device net.Interface // zero while it is absent
	metric uint32

	configured bool     // its properties have been good at some time
	static     settings // from the last good properties
	configErr  error

	client   *client
	lease    settings
	expiry   time.Time
	previous netip.Addr // of the last lease
	retryAt  time.Time
	dhcpErr  error

	// What the kernel has been given.
	addresses []netip.Prefix
	routes    []route
	kernelErr error
}

func (l *link) hasCarrier() bool { return l.device.Flags&net.FlagRunning != 0 }

func (l *link) wantsDHCP() bool {
	return l.configured && len(l.static.addresses) == 0 && l.hasCarrier()
}

func (l *link) settings() settings {
	if len(l.static.addresses) > 0 {
		return l.static
	}
	return l.lease
}

func (l *link) state() state {
	switch {
	case l.device.Index == 0:
		return absent
	case !l.configured, l.kernelErr != nil:
		return failed
	case !l.hasCarrier():
		return noCarrier
	case len(l.addresses) == 0:
		return waiting
	}
	return up
}

func (l *link) err() error { return cmp.Or(l.configErr, l.kernelErr, l.dhcpErr) }

// configure keeps the last good settings in place of bad ones, so that a slip does not cut off whoever made it.
func (l *link) configure(get getter) {
	var static settings
	static, l.configErr = staticSettings(get, l.name)
	if l.configErr == nil {
		l.static, l.configured = static, true
	}
}

// dropLease also stops the client.
func (l *link) dropLease() {
	if l.client != nil {
		l.client.stop()
	}
	l.client, l.lease, l.expiry, l.retryAt, l.dhcpErr = nil, settings{}, time.Time{}, time.Time{}, nil
}

// hear takes in a report of the link's client.
func (l *link) hear(r report, now time.Time) {
	err := r.err
	switch r.event.Kind {
	case bound, renewed:
		var granted lease
		granted, err = r.event.lease()
		if err == nil {
			l.lease, l.expiry, l.dhcpErr = granted.settings, now.Add(granted.length), nil
			l.previous = granted.addresses[0].Addr()
		}
	case lost:
		l.lease, l.expiry = settings{}, time.Time{}
	case refused:
		l.dhcpErr = errors.New("the DHCP server refuses the address")
	case noAnswer:
		l.dhcpErr = errors.New("no DHCP server answers")
	}
	if err != nil {
		l.dropLease()
		l.retryAt, l.dhcpErr = now.Add(retryDelay), err
	}
}

func (l *link) routesFor(s settings) []route {
	var routes []route
	for _, gateway := range s.gateways {
		near := slices.ContainsFunc(s.addresses, func(subnet netip.Prefix) bool { return subnet.Contains(gateway) })
		near = near || gateway.Is6() && gateway.IsLinkLocalUnicast()
		routes = append(routes, route{gateway, l.metric, !near})
	}
	return routes
}

// withdraw takes from the kernel what it has been given, apart from what is in keep. It may be gone already.
func (l *link) withdraw(kernel rtnetlink, keep settings) {
	routes := l.routesFor(keep)
	for _, r := range l.routes {
		if !slices.Contains(routes, r) {
			_ = kernel.route(unix.RTM_DELROUTE, l.device.Index, r)
		}
	}
	for _, address := range l.addresses {
		if !slices.Contains(keep.addresses, address) {
			_ = kernel.address(unix.RTM_DELADDR, l.device.Index, address, time.Time{})
		}
	}
	l.addresses, l.routes = nil, nil
}

// apply gives the kernel all the settings each time, since it drops some by itself when a link goes down.
func (l *link) apply(kernel rtnetlink) (err error) {
	if l.device.Index == 0 {
		l.addresses, l.routes = nil, nil
	}
	if l.device.Index == 0 || !l.configured {
		return nil
	}
	want := l.settings()
	l.withdraw(kernel, want)
	if l.device.Flags&net.FlagUp == 0 {
		err = kernel.setUp(l.device.Index)
	}
	l.addresses, l.routes = want.addresses, l.routesFor(want)
	for _, address := range l.addresses {
		err = cmp.Or(err, kernel.address(unix.RTM_NEWADDR, l.device.Index, address, l.expiry))
	}
	for _, r := range l.routes {
		err = cmp.Or(err, kernel.route(unix.RTM_NEWROUTE, l.device.Index, r))
	}
	return err
}
