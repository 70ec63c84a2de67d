package policydb

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// The values of default_user, default_role and default_type.
const (
	fromSource = 1
	fromTarget = 2
)

// The values of default_range.
const (
	sourceLow = iota + 1
	sourceHigh
	sourceRange
	targetLow
	targetHigh
	targetRange
	commonRange // glblub
)

// socketFamilies are the socket classes of Linux 6.1, less their suffix. The kernel goes by its own
// list, so a class that only the policy has, such as netlink_firewall_socket, is labelled like a file.
const socketFamilies = `alg appletalk atmpvc atmsvc ax25 bluetooth caif can dccp decnet icmp ieee802154 ipx irda isdn
	iucv kcm key llc mctp netlink netlink_audit netlink_connector netlink_crypto netlink_dnrt netlink_fib_lookup
	netlink_generic netlink_iscsi netlink_kobject_uevent netlink_netfilter netlink_nflog netlink_rdma netlink_route
	netlink_scsitransport netlink_selinux netlink_tcpdiag netlink_xfrm netrom nfc packet phonet pppox qipcrtr rawip
	rds rose rxrpc sctp smc tcp tipc tun udp unix_dgram unix_stream vsock x25 xdp`

// inheritsFromCreator reports whether objects of a class take their creator's context unless a rule says otherwise.
func inheritsFromCreator(class string) bool {
	family, isSocket := strings.CutSuffix(class, "_socket")
	if isSocket {
		return slices.Contains(strings.Fields(socketFamilies), family)
	}
	return class == "process" || class == "socket"
}

// Create returns the context of a new object that source makes in target, such as a file in a folder.
// Name is the object's own name, and may be empty. For the class "process", with a program's context
// as the target, the result is the context in which the program would run.
//
// If the rules lead to an invalid context, which an enforcing kernel refuses, that is an error.
func (p *Policy) Create(source, target, class, name string) (string, error) {
	q, err := p.question(source, target, class)
	if err != nil {
		return "", err
	}
	inherits := inheritsFromCreator(class)
	defaults := &p.classes.items[q.class]
	c := context{user: q.source.user, role: objectRole, typ: q.target.typ}
	if inherits {
		c.role, c.typ = q.source.role, q.source.typ
	}
	c.user = choose(defaults.defaultUser, q.source.user, q.target.user, c.user)
	c.role = choose(defaults.defaultRole, q.source.role, q.target.role, c.role)
	c.typ = choose(defaults.defaultType, q.source.typ, q.target.typ, c.typ)
	if t, ok := p.typeTransition(q, name); ok {
		c.typ = t
	}
	if r, ok := p.roleTransitions[transitionKey{q.source.role, q.target.typ, q.class}]; ok {
		c.role = r
	}
	if p.mls {
		c.levelRange, err = p.newRange(q, inherits)
		if err != nil {
			return "", err
		}
	}
	if err := p.validate(c); err != nil {
		return "", fmt.Errorf("the rules lead to the invalid context %s: %w", p.format(c), err)
	}
	return p.format(c), nil
}

func choose(from uint32, source, target, usual id) id {
	switch from {
	case fromSource:
		return source
	case fromTarget:
		return target
	}
	return usual
}

func (p *Policy) typeTransition(q question, name string) (id, bool) {
	for _, t := range p.nameTransitions {
		if t.target == q.target.typ && t.class == q.class && t.name == name && t.sources.has(q.source.typ) {
			return t.result, true
		}
	}
	// Compilers expand the attributes of these rules. Unconditional ones come first, and win.
	for _, r := range p.rulesFrom(q.source.typ) {
		if r.kind == ruleTransition && r.target == q.target.typ && r.class == q.class && p.enabled(r) {
			return id(r.data), true
		}
	}
	return 0, false
}

var errNoCommonRange = errors.New("the class takes the range that source and target share, and they share none")

func (p *Policy) newRange(q question, inherits bool) (levelRange, error) {
	if span, ok := p.rangeTransitions[transitionKey{q.source.typ, q.target.typ, q.class}]; ok {
		return span, nil
	}
	s, t := q.source.levelRange, q.target.levelRange
	switch p.classes.items[q.class].defaultRange {
	case sourceLow:
		return levelRange{s.low, s.low}, nil
	case sourceHigh:
		return levelRange{s.high, s.high}, nil
	case sourceRange:
		return s, nil
	case targetLow:
		return levelRange{t.low, t.low}, nil
	case targetHigh:
		return levelRange{t.high, t.high}, nil
	case targetRange:
		return t, nil
	case commonRange:
		if s.high.sensitivity < t.low.sensitivity || t.high.sensitivity < s.low.sensitivity {
			return levelRange{}, errNoCommonRange
		}
		return levelRange{
			level{max(s.low.sensitivity, t.low.sensitivity), s.low.categories.intersect(t.low.categories)},
			level{min(s.high.sensitivity, t.high.sensitivity), s.high.categories.intersect(t.high.categories)},
		}, nil
	}
	if inherits {
		return s, nil
	}
	return levelRange{s.low, s.low}, nil
}
