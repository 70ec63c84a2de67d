package timed

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/seinit/seinit/daemon/internal/machine"
	"github.com/seinit/seinit/property"
)

const (
	pollPeriod = 1024 * time.Second
	firstRetry = 4 * time.Second
)

// inputs are the properties whose change makes it worth asking the servers again.
var inputs = []string{"persist.net.ntp", "net.ntp", "net.up", "net.dns1"}

func servers() []string {
	return machine.Words(cmp.Or(machine.Property("persist.net.ntp"), machine.Property("net.ntp")))
}

// serve saves the clock and follows the servers until ctx ends. A poll runs beside it, and holds up no save.
func serve(ctx context.Context, k *keeper) error {
	changes, err := property.Watch(ctx, "")
	if err != nil {
		return err
	}
	clockSet := make(chan struct{})
	if err := watchClock(clockSet); err != nil {
		return err
	}
	k.save(savePeriod)
	defer k.save(0)
	saves, due := time.Tick(savePeriod), time.After(0)
	var result chan poll // nil unless a poll is under way
	retry, synchronised := firstRetry, false
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-saves:
			k.save(savePeriod)
		case <-clockSet:
			k.save(savePeriod)
		case change := <-changes:
			if slices.Contains(inputs, change.Name) {
				// The pause gathers the properties of one lease. A poll under way is out of date.
				due, result, retry = time.After(200*time.Millisecond), nil, firstRetry
			}
		case <-due:
			names := servers()
			if len(names) == 0 {
				k.publish("no-server", "", nil)
				continue
			}
			result = make(chan poll, 1)
			go func(result chan<- poll) { result <- ask(ctx, names) }(result)
		case p := <-result:
			err := k.follow(p, synchronised)
			synchronised = synchronised || err == nil
			if err == nil || p.kissed {
				due, retry = time.After(pollPeriod), firstRetry
			} else {
				due, retry = time.After(retry), min(2*retry, pollPeriod)
			}
		}
	}
}

// follow sets the clock by a poll if that can be trusted, and reports the outcome.
func (k *keeper) follow(p poll, synchronised bool) error {
	chosen, err := answer{}, p.err
	if len(p.answers) > 0 {
		chosen, err = choose(p.answers, knowledge{time.Now().Round(0), k.record.verified.Round(0), synchronised})
	}
	if err == nil {
		err = k.correct(chosen)
	}
	if err != nil {
		k.publish("waiting", "", err)
	} else {
		k.publish("synced", chosen.server, nil)
	}
	return err
}

func (k *keeper) publish(state, server string, err error) {
	machine.Publish(k.log, "net.time.server", server)
	machine.PublishError(k.log, "net.time.error", err)
	machine.Publish(k.log, "net.time.state", state)
}
