package networkd

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// rtnetlink changes the kernel's interfaces, addresses and routes.
type rtnetlink struct{ conn *netlink.Conn }

// watchLinks signals each time that an interface may have come, gone or changed.
func watchLinks(changed chan<- struct{}) error {
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, &netlink.Config{Groups: unix.RTMGRP_LINK})
	if err != nil {
		return err
	}
	go func() {
		for {
			// The daemon reads the whole state anew, so messages that overflowed are no loss.
			if _, err := conn.Receive(); err != nil && !errors.Is(err, unix.ENOBUFS) {
				time.Sleep(time.Second)
			}
			changed <- struct{}{}
		}
	}()
	return nil
}

// request sends one of the kernel's structures, followed by attributes, and waits for the answer.
func (r rtnetlink) request(kind netlink.HeaderType, header any, attributes ...netlink.Attribute) error {
	encoded, err := netlink.MarshalAttributes(attributes)
	if err != nil {
		return err
	}
	flags := netlink.Request | netlink.Acknowledge
	if kind == unix.RTM_NEWADDR || kind == unix.RTM_NEWROUTE {
		flags |= netlink.Create | netlink.Replace
	}
	_, err = r.conn.Execute(netlink.Message{
		Header: netlink.Header{Type: kind, Flags: flags}, Data: append(native(header), encoded...),
	})
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return errno
	}
	return err
}

func native(value any) []byte {
	data, _ := binary.Append(nil, binary.NativeEndian, value) // every value here has a fixed size
	return data
}

func family(addr netip.Addr) uint8 {
	if addr.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func (r rtnetlink) setUp(index int) error {
	return r.request(unix.RTM_SETLINK, unix.IfInfomsg{Index: int32(index), Flags: unix.IFF_UP, Change: unix.IFF_UP})
}

// address adds or deletes one. The kernel drops it at expiry, unless that is zero, so that no lease is
// kept past its end if the daemon is stopped.
func (r rtnetlink) address(kind netlink.HeaderType, index int, prefix netip.Prefix, expiry time.Time) error {
	seconds := uint32(math.MaxUint32)
	if !expiry.IsZero() {
		seconds = uint32(min(max(time.Until(expiry).Seconds(), 0)+1, math.MaxUint32))
	}
	attributes := []netlink.Attribute{
		{Type: unix.IFA_LOCAL, Data: prefix.Addr().AsSlice()},
		{Type: unix.IFA_ADDRESS, Data: prefix.Addr().AsSlice()},
		{Type: unix.IFA_CACHEINFO, Data: native(unix.IfaCacheinfo{Prefered: seconds, Valid: seconds})},
	}
	if last, has := broadcast(prefix); has {
		attributes = append(attributes, netlink.Attribute{Type: unix.IFA_BROADCAST, Data: last.AsSlice()})
	}
	header := unix.IfAddrmsg{
		Family: family(prefix.Addr()), Prefixlen: uint8(prefix.Bits()), Index: uint32(index),
		Flags: unix.IFA_F_NODAD, // so that a daemon can bind an IPv6 address at once
	}
	if err := r.request(kind, header, attributes...); err != nil {
		return fmt.Errorf("the address %s: %w", prefix, err)
	}
	return nil
}

// route is a default route.
type route struct {
	gateway netip.Addr
	metric  uint32
	onLink  bool // the gateway is outside the interface's subnets, as some clouds have it
}

// route adds or deletes one.
func (r rtnetlink) route(kind netlink.HeaderType, index int, to route) error {
	header := unix.RtMsg{
		Family: family(to.gateway), Table: unix.RT_TABLE_MAIN, Protocol: unix.RTPROT_BOOT, Type: unix.RTN_UNICAST,
	}
	if to.onLink {
		header.Flags = unix.RTNH_F_ONLINK
	}
	if to.gateway.Is6() {
		to.metric++ // there 0 stands for 1024
	}
	err := r.request(kind, header,
		netlink.Attribute{Type: unix.RTA_GATEWAY, Data: to.gateway.AsSlice()},
		netlink.Attribute{Type: unix.RTA_OIF, Data: native(uint32(index))},
		netlink.Attribute{Type: unix.RTA_PRIORITY, Data: native(to.metric)})
	if err != nil {
		return fmt.Errorf("the gateway %s: %w", to.gateway, err)
	}
	return nil
}
