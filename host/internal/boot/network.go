package boot

import (
	"context"

	"github.com/seinit/seinit/host/internal/imagefile"
	"github.com/seinit/seinit/host/internal/kernel"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/policydb"
)

// dhcpArgument makes the default system's networkd look after the card that QEMU adds.
const dhcpArgument = "androidboot.net.interfaces=eth0"

// hasNetworkd reports whether networkd could run under a binary policy. A foreign or older one lacks its domain.
func hasNetworkd(policy []byte) bool {
	db, err := policydb.Parse(policy)
	return err == nil && db.CheckContext("u:r:networkd:s0") == nil
}

// imagePolicy returns the policy in the file that --image names, or nothing if that cannot be read.
func (s *system) imagePolicy(ctx context.Context) []byte {
	files, _ := imagefile.Read(ctx, s.Image, []string{layout.Policy})
	return files[layout.Policy]
}

// networkScript returns shell text that ends once eth0 has the address to which QEMU forwards ports. It sets that
// by hand on a system that has no networkd, or that tells networkd to use another.
func (s *system) networkScript() string {
	script := "ip link set eth0 up && ip addr replace 10.0.2.15/24 dev eth0 && " +
		"ip route replace default via 10.0.2.2 ||\n" + warning("there is no network", kernel.Network)
	if !s.dhcp {
		return script
	}
	return `[ -e /sys/class/net/eth0 -a -n "$(getprop init.svc.networkd)" ] && ` +
		"getprop --wait net.if.eth0.state up --timeout 1m && " +
		`[ "$(getprop net.if.eth0.address)" = 10.0.2.15/24 ] || {` + "\n" + script + "}\n"
}
