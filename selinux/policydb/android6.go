package policydb

import "encoding/binary"

// Android 6 shipped a draft of version 30 that no stock kernel loads. Its ioctl rules lack the byte that
// gives their xpermKind. A rule for whole drivers has its ruleKind shifted by android6DriverShift instead.
const android6DriverShift = 4

// An android6Rule is an ioctl rule of that draft, and what version 30 would say of it.
type android6Rule struct {
	offset int // of the two bytes of its ruleKind
	kind   ruleKind
	set    xpermKind
}

// IsAndroid6 reports whether the policy was read from Android 6's own format, which FromAndroid6 rewrites.
func (p *Policy) IsAndroid6() bool { return p.android6 }

// FromAndroid6 rewrites a policy in Android 6's own format as the same policy in version 30, which stock kernels
// and tools read. It reports false for all other data. Parse reads both formats.
func FromAndroid6(data []byte) ([]byte, bool) {
	if _, err := parse(data, false); err == nil {
		return nil, false
	}
	p, err := parse(data, true)
	if err != nil {
		return nil, false
	}
	converted, copied := make([]byte, 0, len(data)+len(p.android6Rules)), 0
	for _, r := range p.android6Rules {
		converted = append(converted, data[copied:r.offset]...)
		converted = binary.LittleEndian.AppendUint16(converted, uint16(r.kind))
		converted = append(converted, byte(r.set))
		copied = r.offset + 2
	}
	return append(converted, data[copied:]...), true
}

// readAndroid6Xperms reads the data of an ioctl rule whose key has just been read. It returns the rule's usual kind.
func (p *parser) readAndroid6Xperms(kind ruleKind) (ruleKind, xpermSet) {
	r := android6Rule{offset: p.offset - 2, kind: kind, set: ioctlCommands}
	if kind > ruleDontAuditXperm {
		r.kind, r.set = kind>>android6DriverShift, ioctlDrivers
	}
	if !r.kind.isXperm() {
		p.failf("a rule is of the unknown kind %#x", kind)
	}
	p.android6Rules = append(p.android6Rules, r)
	raw := p.take(33)
	return r.kind, xpermSet{kind: r.set, high: raw[0], bits: [32]byte(raw[1:])}
}
