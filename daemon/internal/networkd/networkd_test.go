package networkd

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/daemon/internal/machine"
)

func from(values map[string]string) getter { return func(name string) string { return values[name] } }

func outcome(value any, err error) string {
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(value)
}

func describe(s settings) string {
	return fmt.Sprint(s.addresses, s.gateways, s.names.servers, s.names.search, s.ntp)
}

func TestStaticSettings(t *testing.T) {
	for _, c := range []struct{ address, gateway, want string }{
		{"", "", "[] []"},
		{"", "10.0.0.1", "[] []"},
		{" 10.0.0.2/24,fd00::2/64 10.0.0.2/24", "10.0.0.1 fe80::1", "[10.0.0.2/24 fd00::2/64] [10.0.0.1 fe80::1]"},
		{"10.0.0.0/31", "", "[10.0.0.0/31] []"},
		{"10.0.0.2", "", `persist.net.if.eth0.address: "10.0.0.2" is not ADDRESS/BITS`},
		{"10.0.0.256/24", "", "is not ADDRESS/BITS"},
		{"10.0.0.0/24", "", "stands for a whole subnet"},
		{"10.0.1.255/23", "", "stands for a whole subnet"},
		{"10.0.0.2/0", "", "too wide"},
		{"127.0.0.2/8", "", "loopback"},
		{"224.0.0.1/24", "", "not a host's address"},
		{"::ffff:10.0.0.2/120", "", "not a host's address"},
		{"10.0.0.2/24", "router", `persist.net.if.eth0.gateway: "router" is not a host's address`},
		{"10.0.0.2/24", "10.0.0.2", "is the interface itself"},
		{"10.0.0.2/24", "10.0.0.1 10.0.0.3", "the second of its IP version"},
	} {
		s, err := staticSettings(from(map[string]string{
			"persist.net.if.eth0.address": c.address, "persist.net.if.eth0.gateway": c.gateway,
		}), "eth0")
		if got := outcome(describe(s), err); !strings.Contains(got, c.want) {
			t.Errorf("%q via %q: got %s, want %s", c.address, c.gateway, got, c.want)
		}
	}
}

func TestInterfaceNames(t *testing.T) {
	for value, want := range map[string]string{
		"":                   "[eth0]",
		"eth1.5, eth0 br-0":  "[eth1.5 eth0 br-0]",
		"-s":                 `persist.net.interfaces: "-s" is not a name for an interface`,
		"a..b":               "is not a name",
		"lo":                 "is not a name",
		"sixteen-letters-16": "is not a name",
	} {
		get := from(map[string]string{"persist.net.interfaces": value, "ro.boot.net.interfaces": "eth0"})
		if got := outcome(interfaceNames(get)); !strings.Contains(got, want) {
			t.Errorf("%q: got %s, want %s", value, got, want)
		}
	}
}

func TestALeaseKeepsOnlyWhatIsSound(t *testing.T) {
	for _, c := range []struct {
		values map[string]string
		want   string
	}{
		{
			map[string]string{
				"ip": "10.0.0.2", "mask": "24", "lease": "600", "router": "10.0.0.255 10.0.0.2 10.0.0.1 10.0.0.3",
				"dns": "127.0.0.1 0.0.0.0 10.0.0.4 10.0.0.4", "ntpsrv": "224.0.1.1 10.0.0.5",
				"search": "$(reboot) a.test", "domain": "b.test",
			},
			"[10.0.0.2/24] [10.0.0.1] [10.0.0.4] [a.test] [10.0.0.5] 10m0s",
		},
		{map[string]string{"ip": "10.0.0.2", "domain": "b.test"}, "[10.0.0.2/24] [] [] [b.test] [] 1h0m0s"},
		{map[string]string{"ip": "10.0.0.2", "lease": "0"}, " 2m2s"},
		{map[string]string{"ip": "10.0.0.2", "lease": "4294967295"}, " 1193046h28m15s"},
		{map[string]string{"ip": "10.0.0.2", "mask": "1"}, `address "10.0.0.2/1" has too wide a subnet`},
		{map[string]string{"ip": "127.0.0.1", "mask": "8"}, "loopback"},
		{map[string]string{"ip": "255.255.255.255"}, "not a host's address"},
		{map[string]string{"ip": "fd00::1"}, "not IPv4"},
		{nil, "not ADDRESS/BITS"},
	} {
		l, err := eventFrom(bound, from(c.values)).lease()
		if got := outcome(fmt.Sprint(describe(l.settings), " ", l.length), err); !strings.Contains(got, c.want) {
			t.Errorf("%v: got %s, want %s", c.values, got, c.want)
		}
	}
}

func TestALinkFollowsItsClient(t *testing.T) {
	now := time.Unix(0, 0)
	offer := func(kind eventKind, ip string) report {
		return report{event: event{kind, map[string]string{"ip": ip, "lease": "600"}}}
	}
	for name, c := range map[string]struct {
		report    report
		addresses string
		expiry    time.Time
		err       string
		restarts  bool
	}{
		"a renewal":      {offer(renewed, "10.0.0.2"), "[10.0.0.2/24]", now.Add(15 * time.Minute), "", false},
		"a new address":  {offer(renewed, "10.0.0.3"), "[10.0.0.3/24]", now.Add(15 * time.Minute), "", false},
		"the end":        {offer(lost, ""), "[]", time.Time{}, "", false},
		"silence":        {offer(noAnswer, ""), "[10.0.0.2/24]", now.Add(10 * time.Minute), "no DHCP server", false},
		"a bad renewal":  {offer(renewed, "0.0.0.0"), "[]", time.Time{}, "not a host's address", true},
		"a client's end": {report{err: errors.New("killed")}, "[]", time.Time{}, "killed", true},
	} {
		t.Run(name, func(t *testing.T) {
			stopped := false
			l := &link{device: net.Interface{Index: 2}, client: &client{func() { stopped = true }}}
			l.hear(offer(bound, "10.0.0.2"), now)
			l.hear(c.report, now.Add(5*time.Minute))
			if got := fmt.Sprint(l.settings().addresses); got != c.addresses || !l.expiry.Equal(c.expiry) {
				t.Errorf("it has %s until %v", got, l.expiry)
			}
			if got := outcome("", l.err()); !strings.Contains(got, c.err) || (got == "") != (c.err == "") {
				t.Errorf("the error is %q", got)
			}
			if stopped != c.restarts || l.retryAt.IsZero() == c.restarts {
				t.Errorf("stopped is %v, and the next start at %v", stopped, l.retryAt)
			}
		})
	}
}

func FuzzSettings(f *testing.F) {
	f.Add("10.0.0.2", "24", "10.0.0.1 a.test\noptions")
	f.Fuzz(func(t *testing.T, ip, mask, rest string) {
		get := func(name string) string {
			switch name {
			case "ip":
				return ip
			case "mask":
				return mask
			case "persist.net.if.eth0.address":
				return ip + "/" + mask
			}
			return rest
		}
		_, _ = staticSettings(get, "eth0")
		_, _ = interfaceNames(get)
		l, _ := eventFrom(bound, get).lease()
		static, _ := staticResolver(get)
		for _, names := range []resolver{l.names, static} {
			want := 1 + len(names.servers) + min(len(names.search), 1)
			if strings.Count(names.String(), "\n") != want || len(list(names.search)) > machine.MaxValue {
				t.Errorf("%q gives %q", rest, names)
			}
		}
	})
}
