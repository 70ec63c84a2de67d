// Package avc is an access vector cache for programs that enforce SELinux policy on objects of their own.
//
// The kernel makes every decision. The cache remembers them until the next policy load or boolean change,
// which it sees on the kernel's status page, so a repeated check takes no system call.
package avc

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/seinit/seinit/internal/sys/ratelimit"
	"github.com/seinit/seinit/selinux"
)

// maxEntries bounds the cache. When it is full it starts afresh.
const maxEntries = 4096

// ErrDenied is wrapped by the error of a check that the policy refuses.
var ErrDenied = errors.New("denied by the SELinux policy")

// Request asks whether a source context has one permission on a target context.
type Request struct {
	Source, Target, Class, Perm string
	// Detail names the object and the caller in the log, as in "property=a pid=1 uid=0 gid=0".
	Detail string
}

// Cache remembers the kernel's decisions. It is safe for concurrent use.
type Cache struct {
	page  *selinux.StatusPage
	log   func(line string)
	limit ratelimit.Limiter

	mu       sync.Mutex
	status   selinux.Status
	verdicts map[key]verdict
}

type key struct{ source, target, class, perm string }

type verdict struct {
	allowed    bool
	audit      bool
	permissive bool // the source is a permissive domain
}

// New returns an empty cache. Its log lines are what follows "avc: " in an audit record.
// Those about decisions are limited to 200 at once and then ten a second.
func New(log func(line string)) (*Cache, error) {
	page, err := selinux.OpenStatus()
	if err != nil {
		return nil, err
	}
	return &Cache{page: page, log: log, status: page.Read(), verdicts: map[key]verdict{}}, nil
}

// Check returns nil if the request may go ahead, and logs it as the policy asks. In permissive mode,
// and for a permissive domain, a denial is only logged. Any error, ErrDenied or another, means no.
func (c *Cache) Check(r Request) error {
	v, enforcing, err := c.decide(r)
	if err != nil {
		c.audit("no decision on { %s } for %s: %v", r.Perm, r.Detail, err)
		if enforcing {
			return err
		}
		return nil
	}
	enforced := enforcing && !v.permissive
	if v.audit {
		outcome, suffix := "denied", " permissive=1"
		if v.allowed {
			outcome, suffix = "granted", ""
		} else if enforced {
			suffix = " permissive=0"
		}
		c.audit(" %s  { %s } for %s scontext=%s tcontext=%s tclass=%s%s",
			outcome, r.Perm, r.Detail, r.Source, r.Target, r.Class, suffix)
	}
	if enforced && !v.allowed {
		return ErrDenied
	}
	return nil
}

// Permits reports whether the policy itself allows the request, whatever the mode. It logs no decision.
func (c *Cache) Permits(r Request) bool {
	v, _, err := c.decide(r)
	return err == nil && v.allowed
}

// Refresh takes notice of a policy load now. Otherwise the next check does.
func (c *Cache) Refresh() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.refresh()
}

// refresh reports whether the status has moved.
func (c *Cache) refresh() bool {
	old := c.status
	c.status = c.page.Read()
	if c.status == old {
		return false
	}
	if c.status.PolicyLoads != old.PolicyLoads {
		clear(c.verdicts)
		c.log(fmt.Sprintf("received policyload notice (seqno=%d)", c.status.PolicyLoads))
	}
	if c.status.Enforcing && !old.Enforcing {
		c.log("received setenforce notice (enforcing=1)")
	} else if old.Enforcing && !c.status.Enforcing {
		c.log("received setenforce notice (enforcing=0)")
	}
	return true
}

func (c *Cache) decide(r Request) (v verdict, enforcing bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.refresh()
	k := key{r.Source, r.Target, r.Class, r.Perm}
	if v, ok := c.verdicts[k]; ok {
		return v, c.status.Enforcing, nil
	}
	// An answer that straddles a load may pair one policy's numbers with the other's rules.
	for range 8 {
		v, err = ask(k, c.status.DenyUnknown)
		if c.refresh() {
			continue
		}
		if err == nil {
			if len(c.verdicts) >= maxEntries {
				clear(c.verdicts)
			}
			c.verdicts[k] = v
		}
		return v, c.status.Enforcing, err
	}
	return verdict{}, c.status.Enforcing, errors.New("the policy keeps changing")
}

// ask puts one question to the kernel. Class and permission numbers are not kept: they die with the policy.
func ask(k key, denyUnknown bool) (verdict, error) {
	var perm selinux.Perms
	class, err := selinux.LookupClass(k.class)
	if err == nil {
		perm, err = selinux.LookupPerm(k.class, k.perm)
	}
	unknown := errors.Is(err, selinux.ErrUnknown)
	if unknown {
		if !denyUnknown {
			return verdict{allowed: true}, nil
		}
		// Any class will tell whether the source is permissive, and every policy has this one.
		class, err = selinux.LookupClass("process")
	}
	if err != nil {
		return verdict{}, err
	}
	d, err := selinux.ComputeAccess(k.source, k.target, class)
	switch {
	case err != nil:
		return verdict{}, err
	case d.Allowed&perm != 0:
		return verdict{allowed: true, audit: d.AuditAllow&perm != 0}, nil
	}
	return verdict{audit: unknown || d.AuditDeny&perm != 0, permissive: d.Permissive}, nil
}

func (c *Cache) audit(format string, args ...any) {
	ok, dropped := c.limit.Allow(time.Now())
	if dropped > 0 {
		c.log(fmt.Sprintf("%d decisions were not logged: too many at once", dropped))
	}
	if ok {
		c.log(fmt.Sprintf(format, args...))
	}
}
