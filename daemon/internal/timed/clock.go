package timed

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/sys/durable"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/textfile"
)

const (
	recordPath = "/data/time/clock"
	savePeriod = 10 * time.Minute
	// saveMargin covers a save that is late, and what follows the last save of a shutdown.
	saveMargin = 10 * time.Second
	// maxSlew is the largest offset that is worked off gradually, which takes the kernel 17 minutes.
	maxSlew = 500 * time.Millisecond
)

// keeper owns the clock and its record.
type keeper struct {
	log     *klog.Logger
	record  record
	failing bool // the last save failed
}

func openKeeper(log *klog.Logger) *keeper {
	k := &keeper{log: log, record: firstRecord()}
	file, err := textfile.Read(recordPath)
	if err == nil {
		k.record, err = parseRecord(file)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Warnf("the saved clock is passed over: %v", err)
	}
	return k
}

func (k *keeper) restore() error {
	now := time.Now().Round(0)
	if to := k.record.restored(now); to.After(now) {
		if err := k.step(to.Sub(now), "the saved clock"); err != nil {
			return err
		}
	}
	k.save(savePeriod)
	return nil
}

// save records the clock, with a bound that holds for the given time.
func (k *keeper) save(holds time.Duration) {
	k.record.saved = time.Now()
	k.record.bound = k.record.saved.Add(holds + saveMargin)
	err := durable.WriteFile(recordPath, []byte(k.record.String()), 0o600)
	if err != nil && !k.failing {
		k.log.Errorf("the clock cannot be saved: %v", err)
	}
	k.failing = err != nil
}

func (k *keeper) step(offset time.Duration, source string) error {
	to := time.Now().Add(offset)
	spec, err := unix.TimeToTimespec(to)
	if err == nil {
		err = unix.ClockSettime(unix.CLOCK_REALTIME, &spec)
	}
	if err != nil {
		return fmt.Errorf("set the clock to %s: %w", format(to), err)
	}
	k.log.Infof("set the clock to %s, by %v, from %s", format(to), offset.Round(time.Millisecond), source)
	return nil
}

// correct moves the clock to the time that NTP has given.
func (k *keeper) correct(a answer) error {
	slew := unix.Timex{Modes: unix.ADJ_OFFSET_SINGLESHOT}
	if a.offset.Abs() <= maxSlew {
		setLong(&slew.Offset, a.offset.Microseconds())
	} else if err := k.step(a.offset, a.server); err != nil {
		return err
	}
	k.record.verified = time.Now()
	// Once the clock is marked as synchronised, the kernel copies it to the hardware clock.
	synchronised := unix.Timex{Modes: unix.ADJ_STATUS | unix.ADJ_MAXERROR}
	setLong(&synchronised.Maxerror, maxSlew.Microseconds())
	for _, change := range []*unix.Timex{&slew, &synchronised} {
		if _, err := unix.Adjtimex(change); err != nil {
			return fmt.Errorf("adjust the clock: %w", err)
		}
	}
	return nil
}

// watchClock signals each time that the clock is set, by whomever.
func watchClock(set chan<- struct{}) error {
	fd, err := unix.TimerfdCreate(unix.CLOCK_REALTIME, unix.TFD_CLOEXEC)
	if err == nil {
		// A timer that is never due is still cancelled.
		err = unix.TimerfdSettime(fd, unix.TFD_TIMER_ABSTIME|unix.TFD_TIMER_CANCEL_ON_SET, &unix.ItimerSpec{}, nil)
	}
	if err != nil {
		return fmt.Errorf("watch the clock: %w", err)
	}
	go func() {
		for {
			switch _, err := unix.Read(fd, make([]byte, 8)); {
			case errors.Is(err, unix.ECANCELED):
				set <- struct{}{}
			case !errors.Is(err, unix.EINTR):
				return
			}
		}
	}()
	return nil
}

// setLong sets a field whose width depends on the processor.
func setLong[T int32 | int64](field *T, value int64) { *field = T(value) }

func format(t time.Time) string { return t.UTC().Format(time.RFC3339) }
