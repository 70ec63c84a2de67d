package networkd

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/daemon/internal/machine"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/durable"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/property"
)

// daemon belongs to the goroutine of serve.
type daemon struct {
	log        *klog.Logger
	kernel     rtnetlink
	reports    chan report
	links      []*link // the preferred one first
	resolvConf string  // as last written
}

// serve brings the system in line with the properties after every change. When it ends it leaves the addresses,
// so that other services can close their connections at a shutdown.
func serve(ctx context.Context, log *klog.Logger) error {
	syscall.Umask(0o022) // everybody reads resolv.conf
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return err
	}
	linkChanges := make(chan struct{})
	if err := watchLinks(linkChanges); err != nil {
		return err
	}
	configChanges, err := property.Watch(ctx, configPrefix)
	if err != nil {
		return err
	}
	d := &daemon{log: log, kernel: rtnetlink{conn}, reports: make(chan report)}
	for ctx.Err() == nil {
		if err := d.reconcile(ctx); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
		case <-configChanges:
		case <-linkChanges:
		case <-d.nextRetry():
		case r := <-d.reports:
			for _, l := range d.links {
				if l.client == r.from {
					l.hear(r, time.Now())
				}
			}
		}
	}
	return nil
}

func (d *daemon) nextRetry() <-chan time.Time {
	var times []time.Time
	for _, l := range d.links {
		if l.client == nil && l.wantsDHCP() {
			times = append(times, l.retryAt)
		}
	}
	if len(times) == 0 {
		return nil
	}
	return time.After(time.Until(slices.MinFunc(times, time.Time.Compare)))
}

func (d *daemon) reconcile(ctx context.Context) error {
	devices, err := net.Interfaces()
	if err != nil {
		return err
	}
	names, listErr := interfaceNames(machine.Property)
	if listErr == nil || len(d.links) == 0 { // a slip in the list takes no interface down
		d.choose(names)
	}
	for _, l := range d.links {
		l.configure(machine.Property)
		var device net.Interface
		if i := slices.IndexFunc(devices, func(i net.Interface) bool { return i.Name == l.name }); i >= 0 {
			device = devices[i]
		}
		if l.device.Index != 0 && l.device.Index != device.Index {
			l.dropLease()
			l.withdraw(d.kernel, settings{})
		}
		l.device = device
		if !l.wantsDHCP() {
			l.dropLease()
		} else if l.client == nil && !time.Now().Before(l.retryAt) {
			l.client = startClient(ctx, l.name, l.previous, d.reports)
		}
		l.kernelErr = l.apply(d.kernel)
	}
	d.publish(listErr)
	return nil
}

// choose makes the named interfaces the daemon's, and gives up the others.
func (d *daemon) choose(names []string) {
	links := make([]*link, len(names))
	for _, l := range d.links {
		if i := slices.Index(names, l.name); i >= 0 {
			links[i], l.metric = l, uint32(i)
			continue
		}
		l.dropLease()
		l.withdraw(d.kernel, settings{})
		d.publishLink(l, "", nil)
	}
	for i, name := range names {
		if links[i] == nil {
			links[i] = adopt(name, uint32(i))
		}
	}
	d.links = links
}

// adopt reads from the properties what an earlier run of the daemon has given an interface.
func adopt(name string, metric uint32) *link {
	l := &link{name: name, metric: metric}
	var given settings
	given.addresses, _ = parseWords(machine.Property, "net.if."+name+".address", parsePrefix)
	given.gateways, _ = parseWords(machine.Property, "net.if."+name+".gateway", parseHost)
	l.addresses, l.routes = given.addresses, l.routesFor(given)
	if len(l.addresses) > 0 && l.addresses[0].Addr().Is4() {
		l.previous = l.addresses[0].Addr()
	}
	return l
}

// publish sets each state last, so that whoever it wakes finds the rest in place.
func (d *daemon) publish(listErr error) {
	var leased settings
	anyUp := "0"
	for _, l := range d.links {
		leased.names.servers = append(leased.names.servers, l.lease.names.servers...)
		leased.names.search = append(leased.names.search, l.lease.names.search...)
		leased.ntp = append(leased.ntp, l.lease.ntp...)
		if l.state() == up {
			anyUp = "1"
		}
	}
	names, namesErr := staticResolver(machine.Property)
	if len(names.servers) == 0 {
		names.servers = leased.names.servers
	}
	if len(names.search) == 0 {
		names.search = leased.names.search
	}
	writeErr := d.publishResolver(names)
	machine.Publish(d.log, "net.ntp", list(leased.ntp))
	machine.PublishError(d.log, "net.error", cmp.Or(listErr, namesErr, writeErr))
	for _, l := range d.links {
		d.publishLink(l, l.state(), l.err())
	}
	machine.Publish(d.log, "net.up", anyUp)
}

func (d *daemon) publishResolver(names resolver) (err error) {
	names.servers = names.servers[:min(len(names.servers), maxNameServers)]
	if text := names.String(); text != d.resolvConf {
		err = durable.WriteFile(layout.ResolvConf, []byte(text), 0o644)
		if err == nil {
			d.resolvConf = text
		}
	}
	for i := range maxNameServers {
		server := ""
		if i < len(names.servers) {
			server = names.servers[i].String()
		}
		machine.Publish(d.log, fmt.Sprint("net.dns", i+1), server)
	}
	machine.Publish(d.log, "net.search", list(names.search))
	return err
}

func (d *daemon) publishLink(l *link, now state, err error) {
	prefix := "net.if." + l.name
	var gateways []netip.Addr
	for _, r := range l.routes {
		gateways = append(gateways, r.gateway)
	}
	moved := machine.Publish(d.log, prefix+".address", list(l.addresses))
	machine.Publish(d.log, prefix+".gateway", list(gateways))
	machine.PublishError(d.log, prefix+".error", err)
	if machine.Publish(d.log, prefix+".state", string(now)) || moved {
		d.log.Infof("%s: %s %s", l.name, cmp.Or(now, "given up"), list(l.addresses))
	}
}
