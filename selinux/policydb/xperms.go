package policydb

// xpermKind says what the bits of an extended permission stand for.
type xpermKind byte

const (
	ioctlCommands   xpermKind = 1 // the 256 commands of one driver
	ioctlDrivers    xpermKind = 2 // 256 drivers, each with all its commands
	netlinkMessages xpermKind = 3 // the 256 message types that share a high byte
)

// xpermSet is the numbers that one allowxperm, auditallowxperm or dontauditxperm rule lists.
type xpermSet struct {
	kind xpermKind
	high byte // of each number; unused for ioctlDrivers
	bits [32]byte
}

func (p *parser) readXperms(b branch) xpermSet {
	raw := p.take(34)
	set := xpermSet{kind: xpermKind(raw[0]), high: raw[1], bits: [32]byte(raw[2:])}
	switch {
	case p.version < versionXperms || set.kind < ioctlCommands || set.kind > netlinkMessages:
		p.failf("an extended permission is of kind %d in version %d", set.kind, p.version)
	case p.version < versionConditionalXperms && b != 0:
		p.failf("an extended permission is conditional, which needs version %d", versionConditionalXperms)
	}
	return set
}

func (s xpermSet) hasBit(n byte) bool { return s.bits[n/8]&(1<<(n%8)) != 0 }

func (s xpermSet) hasCommand(command uint16) bool {
	driver := byte(command >> 8)
	if s.kind == ioctlDrivers {
		return s.hasBit(driver)
	}
	return s.kind == ioctlCommands && s.high == driver && s.hasBit(byte(command))
}

func (s xpermSet) hasMessage(messageType uint16) bool {
	return s.kind == netlinkMessages && s.high == byte(messageType>>8) && s.hasBit(byte(messageType))
}

// AllowsIoctl reports whether allowxperm rules let an ioctl command through. Where the two types have
// no extended permissions, every command passes. The permission ioctl is needed as well; ask Check about that.
func (p *Policy) AllowsIoctl(source, target, class string, command uint16) (bool, error) {
	return p.allowsXperm(source, target, class, func(s xpermSet) bool { return s.hasCommand(command) })
}

// AllowsNetlinkMessage is AllowsIoctl for the permission nlmsg and the type of a netlink message.
func (p *Policy) AllowsNetlinkMessage(source, target, class string, messageType uint16) (bool, error) {
	return p.allowsXperm(source, target, class, func(s xpermSet) bool { return s.hasMessage(messageType) })
}

// allowsXperm follows the kernel, in which one rule of any kind turns on the filter for both ioctl and nlmsg.
func (p *Policy) allowsXperm(source, target, class string, lists func(xpermSet) bool) (bool, error) {
	q, err := p.question(source, target, class)
	if err != nil {
		return false, err
	}
	if p.isUnconfined(q.source.typ) {
		return true, nil
	}
	filtered := false
	for r := range p.matching(q.source.typ, q.target.typ, q.class) {
		if !r.kind.isXperm() || !p.enabled(r) {
			continue
		}
		if r.kind == ruleAllowXperm && lists(p.xperms[r.data]) {
			return true, nil
		}
		filtered = true
	}
	return !filtered, nil
}
