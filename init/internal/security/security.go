// Package security owns the policy in force: which files it comes from, whether others may replace it,
// and the labels that follow from it.
package security

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/durable"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/property/contexts"
)

// prefix starts the names of the properties that describe the policy. Only init may set them.
const prefix = "selinux.policy."

// Config says what the first stage has left.
type Config struct {
	Handover
	Log     *klog.Logger
	SELinux bool // a policy is loaded; without one, only the context files are kept
	Go      func(func())
}

// Properties is the property service, as far as a reload needs it.
type Properties interface {
	Set(name, value string) error
	SwapPolicy(load func() (*contexts.Table, error)) error
}

// Policy is the policy in force. Its methods are safe for concurrent use.
type Policy struct {
	cfg     Config
	inForce string // the folder to publish the context files in
	props   Properties
	current atomic.Pointer[bundle]
	booted  atomic.Bool
	marked  markedTrees

	reloading  sync.Mutex // guards what follows
	generation int
	relabelled chan struct{} // closed when the latest relabelling has ended
}

// Open reads the context files, and labels what exists at boot by them.
func Open(cfg Config) (*Policy, error) {
	b, err := firstBundle(cfg)
	if err != nil {
		return nil, err
	}
	p := &Policy{cfg: cfg, inForce: layout.InForce, marked: markedTrees{paths: map[string]bool{}}}
	p.current.Store(b)
	if err := os.MkdirAll(p.inForce, 0o755); err != nil {
		return nil, err
	}
	if err := b.publish(p.inForce); err != nil {
		return nil, err
	}
	p.labelAtBoot()
	return p, nil
}

func firstBundle(cfg Config) (*bundle, error) {
	// With SELinux off, the first stage has not checked the override. It is left for init.rc's reload, which does.
	b, err := readBundle(cfg.SELinux, cfg.SELinux && cfg.Override)
	if err != nil {
		return nil, err
	}
	return b, b.parse()
}

// PropertyContexts returns the table in force.
func (p *Policy) PropertyContexts() *contexts.Table { return p.current.Load().props }

// Attach connects the property service. It comes before any Reload.
func (p *Policy) Attach(props Properties) {
	p.props = props
	p.describe(p.current.Load())
}

// BootCompleted clears the count of unfinished boots for the override in force. It does not block.
func (p *Policy) BootCompleted() {
	// A reload stores its bundle and then reads booted. With the opposite order here, one of the two clears the count.
	already := p.booted.Swap(true)
	if b := p.current.Load(); !already && b.isOverride() {
		p.cfg.Go(func() { p.clearAttempts(b) })
	}
}

func (p *Policy) clearAttempts(b *bundle) {
	if err := attemptsFile.record(b.digest(), 0); err != nil {
		p.cfg.Log.Warnf("cannot record that the policy override works: %v", err)
	}
}

// Reload switches to the strongest files on the search path, or changes nothing and says why.
func (p *Policy) Reload() error {
	p.reloading.Lock()
	defer p.reloading.Unlock()
	b, stale, err := p.choose()
	if err == nil {
		err = p.switchTo(b)
	}
	outcome := "ok"
	if err != nil {
		outcome = "refused"
		logRefusal(p.cfg.Log, err, "the policy in force stays")
	} else if stale != nil {
		logRefusal(p.cfg.Log, stale, "the image's policy is used instead")
	}
	p.set("reason", summary(cmp.Or(err, stale)))
	p.set("reload", outcome)
	return err
}

// choose reads the files to switch to. If the override belongs to another image they are the image's, and stale
// says so. If those are in force already, there is nothing to switch to, and the reload is refused.
func (p *Policy) choose() (b *bundle, stale, err error) {
	if _, err := os.Lstat(layout.SearchPath(layout.Policy)[0]); err == nil && !p.cfg.SELinux && p.booted.Load() {
		return nil, nil, fmt.Errorf("SELinux is off here, so the policy in %s cannot be loaded", layout.Override)
	}
	b, err = readBundle(p.cfg.SELinux, true)
	if err != nil {
		return nil, nil, err
	}
	err = b.checkImage(p.cfg.Log)
	stale, isStale := errors.AsType[staleError](err)
	if !isStale {
		return b, nil, err
	}
	b, err = readBundle(p.cfg.SELinux, false)
	if err == nil && b.equal(p.current.Load()) {
		return nil, nil, stale
	}
	return b, stale, err
}

func (p *Policy) switchTo(b *bundle) error {
	old, booting := p.current.Load(), !p.booted.Load()
	if booting && b.equal(old) {
		b.recordImage(p.cfg.Log) // the first stage may have had a read-only root
		return nil
	}
	if err := b.admit(p.cfg.Log, p.liveState(), booting); err != nil {
		return err
	}
	err := p.props.SwapPolicy(func() (*contexts.Table, error) {
		if p.cfg.SELinux {
			if err := p.loadAndTellUeventd(old, b); err != nil {
				return nil, err
			}
		}
		p.current.Store(b)
		return b.props, nil
	})
	if err != nil {
		return err
	}
	if !bytes.Equal(old.policy, b.policy) {
		p.distrustMarks()
	}
	if err := b.publish(p.inForce); err != nil {
		p.cfg.Log.Errorf("other programs still see the old context files: %v", err)
	}
	if b.isOverride() && p.booted.Load() {
		p.clearAttempts(b) // the next boot must find the file, should the disk be full by then
	}
	p.relabel(old, b, booting)
	p.describe(b)
	return nil
}

// publish puts the context files where other programs read them.
func (b *bundle) publish(dir string) error {
	var errs []error
	for _, name := range layout.ContextFiles {
		path := dir + "/" + name
		if text, ok := b.texts[name]; ok {
			// The folder is in memory, so it does not matter if it cannot be synced.
			if err := durable.WriteFile(path, []byte(text.Text), 0o644); !errors.Is(err, durable.ErrUnsynced) {
				errs = append(errs, err)
			}
		} else if err := os.Remove(path); !errors.Is(err, os.ErrNotExist) {
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

// describe sets the properties that say which files are in force.
func (p *Policy) describe(b *bundle) {
	if p.cfg.SELinux {
		p.set("path", b.policyPath)
		p.set("sha256", hash(b.policy))
	}
	p.set(layout.FileContexts, b.texts[layout.FileContexts].Name)
	p.set("prop_contexts", b.texts[layout.PropertyContexts].Name) // Android 4.4 allows names of 31 bytes
	p.generation++
	p.set(strings.TrimPrefix(layout.PolicyGeneration, prefix), strconv.Itoa(p.generation))
}

func (p *Policy) set(name, value string) {
	if err := p.props.Set(prefix+name, value); err != nil {
		p.cfg.Log.Warnf("%v", err)
	}
}

// summary fits a reason into a property. The log has all of it.
func summary(err error) string {
	const maxValue, more = 91, "..."
	if err == nil {
		return ""
	}
	// The folder would use up a quarter of the room.
	line, _, _ := strings.Cut(strings.TrimPrefix(err.Error(), layout.Override+"/"), "\n")
	if len(line) > maxValue {
		line = line[:maxValue-len(more)] + more
	}
	return strings.ToValidUTF8(line, "")
}
