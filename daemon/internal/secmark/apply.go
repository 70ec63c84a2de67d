package secmark

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Apply replaces the table "secmark" with one that holds the rules, for IPv4 and IPv6, in one transaction.
func Apply(rules []Rule) error {
	conn, err := nftables.New(nftables.WithSockOptions(func(c *netlink.Conn) error {
		// The transaction is one message, and all its acknowledgements come at once.
		const size = 8 << 20
		return errors.Join(c.SetReadBuffer(size), c.SetWriteBuffer(size))
	}))
	if err != nil {
		return err
	}
	table := &nftables.Table{Name: "secmark", Family: nftables.TableFamilyINet}
	conn.DelTable(conn.AddTable(table)) // adding it first lets the deletion succeed the first time too
	if len(rules) > 0 {
		fill(conn, conn.AddTable(table), rules)
	}
	err = conn.Flush()
	// The kernel refuses each rule by itself, mostly for the same reason.
	errno, ok := errors.AsType[unix.Errno](err)
	switch {
	case errno == unix.EPROTONOSUPPORT || errno == unix.EOPNOTSUPP || errno == unix.ENOENT:
		return fmt.Errorf("the kernel lacks a part of nftables; name nf_tables, and up to Linux 6.1 nft_objref, "+
			"in lib/modules/modules.load: %w", errno)
	case ok:
		return fmt.Errorf("the kernel refused the rules: %w", errno)
	}
	return err
}

func portBytes(port uint16) []byte { return binary.BigEndian.AppendUint16(nil, port) }

func fill(conn *nftables.Conn, table *nftables.Table, rules []Rule) {
	chain := conn.AddChain(&nftables.Chain{Name: "label", Table: table})
	for name, hook := range map[string]*nftables.ChainHook{
		"input": nftables.ChainHookInput, "output": nftables.ChainHookOutput,
	} {
		base := conn.AddChain(&nftables.Chain{
			Name: name, Table: table, Type: nftables.ChainTypeFilter, Hooknum: hook,
			Priority: nftables.ChainPrioritySecurity,
		})
		conn.AddRule(&nftables.Rule{
			Table: table, Chain: base, Exprs: []expr.Any{&expr.Verdict{Kind: expr.VerdictJump, Chain: chain.Name}},
		})
	}
	objects := map[string]string{}
	for _, r := range rules {
		if objects[r.Context] == "" {
			objects[r.Context] = "context" + strconv.Itoa(len(objects))
			// The kernel reads the context as a C string.
			conn.AddObj(&nftables.NamedObj{
				Table: table,
				Name:  objects[r.Context],
				Type:  nftables.ObjTypeSecMark,
				Obj:   &expr.SecMark{Ctx: r.Context + "\x00"},
			})
		}
	}
	// The destination decides first, so that a sender cannot choose a label by choosing its own port.
	const sourcePort, destinationPort = 0, 2
	for _, offset := range []uint32{destinationPort, sourcePort} {
		for _, r := range rules {
			conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: []expr.Any{
				&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: 1},
				&expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: []byte{r.Protocol}},
				&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: offset, Len: 2},
				&expr.Range{Op: expr.CmpOpEq, Register: 1, FromData: portBytes(r.First), ToData: portBytes(r.Last)},
				&expr.Objref{Type: int(nftables.ObjTypeSecMark), Name: objects[r.Context]},
				&expr.Verdict{Kind: expr.VerdictAccept},
			}})
		}
	}
}
