package property

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/seinit/seinit/property/internal/area"
)

// pollInterval is how often a call looks for what cannot wake it: a service that has not started,
// or the end of its context while it is blocked on the socket.
const pollInterval = 50 * time.Millisecond

// Wait returns once a property has the given value, which is empty for an unset one.
// A value that is replaced at once may be missed.
//
// It also waits for the service to start. If ctx ends first, the error wraps both ErrNoService and ctx.Err().
func Wait(ctx context.Context, name, value string) error {
	r, err := system.attach()
	for ; errors.Is(err, ErrNoService); r, err = system.attach() {
		select {
		case <-time.After(pollInterval):
		case <-ctx.Done():
			return errors.Join(ctx.Err(), err)
		}
	}
	if err != nil {
		return err
	}
	for {
		serial := r.serial.Serial()
		if now, err := r.get(name); err != nil && !errors.Is(err, ErrUnset) {
			return err
		} else if now == value {
			return nil
		}
		if err := r.waitForChange(ctx, serial); err != nil {
			return err
		}
	}
}

// Watch reports the sets, from now until ctx ends, of the readable properties whose names start with prefix.
// Then it closes the channel. A receiver that falls behind gets the latest value, not each one.
func Watch(ctx context.Context, prefix string) (<-chan Property, error) {
	r, err := system.attach()
	if err != nil {
		return nil, err
	}
	seen := map[area.Record]uint32{}
	scan := func() (changed []area.Record) {
		for record := range r.records() {
			now := record.Serial()
			if was, ok := seen[record]; !ok || was != now {
				seen[record], changed = now, append(changed, record)
			}
		}
		return changed
	}
	serial := r.serial.Serial()
	scan()

	changes := make(chan Property)
	go func() {
		defer close(changes)
		for r.waitForChange(ctx, serial) == nil {
			serial = r.serial.Serial()
			for _, record := range scan() {
				if name := record.Name(); strings.HasPrefix(name, prefix) {
					select {
					case changes <- Property{name, record.Value()}:
					case <-ctx.Done():
						return
					}
				}
			}
		}
	}()
	return changes, nil
}

// broadcast turns the futex into a channel. A futex wait cannot be cancelled and takes a thread,
// so one goroutine waits for everybody, and ends at the next change.
type broadcast struct {
	mu    sync.Mutex
	woken chan struct{}
}

// waitForChange returns once the count of changes has moved on from serial, or ctx has ended.
func (r *reader) waitForChange(ctx context.Context, serial uint32) error {
	for {
		woken := r.changes.next(r.serial)
		if r.serial.Serial() != serial {
			return ctx.Err()
		}
		select {
		case <-woken:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// next returns a channel that is closed by the first change after the call, if not sooner.
func (b *broadcast) next(counter *area.Area) <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.woken == nil {
		b.woken = make(chan struct{})
		serial := counter.Serial()
		go func() {
			counter.Wait(serial)
			b.mu.Lock()
			defer b.mu.Unlock()
			close(b.woken)
			b.woken = nil
		}()
	}
	return b.woken
}
