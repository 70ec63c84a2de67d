package updated

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/signed"
	"github.com/seinit/seinit/internal/testenv/must"
)

func (s *server) try(v verb, update []byte) error {
	_, err := s.change(v, bytes.NewReader(update))
	return err
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want an error with %q", err, text)
	}
}

func wantStatus(t *testing.T, s *server, want string) {
	t.Helper()
	report := must.Get(s.status())
	if got := fmt.Sprint(report.Slot, " ", report.Next, " ", report.Slots); got != want {
		t.Fatalf("the status is %s, want %s", got, want)
	}
}

// pending returns a disk on which release 2 boots next.
func pending(t *testing.T) (*fakeDisk, *server) {
	t.Helper()
	d := newDisk(t)
	s, _ := d.boot()
	must.Do(t, s.try(verbApply, systemUpdate(t, 2)))
	wantStatus(t, s, "a b [{a confirmed 1 3} {b pending 2 3}]")
	return d, s
}

func TestANewSlotHasThreeTries(t *testing.T) {
	d, _ := pending(t)
	for left := 2; left >= 0; left-- {
		s, props := d.boot()
		props[manualConfirmProp] = "1"
		s.bootCompleted()
		if own, _, _ := s.slots.look(); own.Slot != bootdisk.B || own.Left != left || props[bootdisk.Confirmed] != "" {
			t.Fatalf("%v runs, with %v", own, props)
		}
		wantError(t, s.try(verbApply, systemUpdate(t, 3)), "on trial")
	}
	s, _ := d.boot()
	s.bootCompleted()
	wantStatus(t, s, "a a [{a confirmed 1 3} {b failed 2 0}]")
	wantError(t, s.try(verbRollback, nil), "no confirmed system")
	for range 2 * bootdisk.Tries {
		if s, _ := d.boot(); s.identity.Release != 1 {
			t.Fatal("the failed release returns once the old one is out of tries too")
		}
	}
}

func TestConfirmAndRollback(t *testing.T) {
	d, _ := pending(t)
	s, props := d.boot()
	wantStatus(t, s, "b b [{a confirmed 1 3} {b trial 2 2}]")
	must.Do(t, s.try(verbConfirm, nil))
	wantStatus(t, s, "b b [{a confirmed 1 3} {b confirmed 2 3}]")
	if props[bootdisk.Confirmed] != "1" {
		t.Error("init is not told")
	}
	for _, v := range []verb{verbRollback, verbRollback, verbConfirm} {
		must.Do(t, s.try(v, nil))
		wantStatus(t, s, "b a [{a confirmed 1 3} {b confirmed 2 3}]")
	}
}

func TestRollbackCallsOffAPendingUpdate(t *testing.T) {
	_, s := pending(t)
	must.Do(t, s.try(verbRollback, nil))
	wantStatus(t, s, "a a [{a confirmed 1 3} {b empty 0 0}]")
}

func TestEarlyRefusalsKeepTheIdleSlot(t *testing.T) {
	_, s := pending(t)
	wantError(t, s.try(verbApply, systemUpdate(t, 1)), "not newer")
	large := pack(t, signed.System, 3,
		file(signed.Root, strings.Repeat("x", slotSize)), file(signed.Hashes, "x"), file(signed.Kernel, "x"))
	wantError(t, s.try(verbApply, large), "needs 65 bytes")
	wantStatus(t, s, "a b [{a confirmed 1 3} {b pending 2 3}]")
}

func TestDamageAtAnyByteNeverBoots(t *testing.T) {
	update := systemUpdate(t, 2)
	for i := range update {
		changed := slices.Clone(update)
		changed[i] ^= 1
		for _, bad := range [][]byte{changed, update[:i]} {
			d := newDisk(t)
			s, _ := d.boot()
			if s.try(verbApply, bad) == nil {
				t.Fatalf("accepted:\n%s", bad)
			}
			if s, _ := d.boot(); s.identity.Release != 1 || s.slots.running != bootdisk.A {
				t.Fatalf("what boots is changed by:\n%s", bad)
			}
		}
	}
}

func TestAPowerCutAtEveryStepOfAnUpdate(t *testing.T) {
	update, booted := systemUpdate(t, 2), map[uint64]int{}
	for steps, err := 0, errCut; errors.Is(err, errCut); steps++ {
		d := newDisk(t)
		s, _ := d.boot()
		d.steps = steps
		err = s.try(verbApply, update)
		s, _ = d.boot()
		booted[s.identity.Release]++
		if err == nil && s.identity.Release != 2 {
			t.Fatal("an acknowledged update does not boot")
		}
		must.Do(t, s.try(verbConfirm, nil))
		must.Do(t, s.try(verbApply, systemUpdate(t, 3)))
		if s, _ := d.boot(); s.identity.Release != 3 {
			t.Fatalf("after a cut at step %d, the next update does not boot", steps)
		}
	}
	if booted[1] < 20 || booted[2] < 2 {
		t.Errorf("the releases that booted: %v", booted)
	}
}

// One cut leaves what the next must cope with, so this runs long histories. fakeDisk.boot does the checking.
func TestPowerCutsInARow(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	cuts, reached := 0, uint64(0)
	for range 20 {
		d := newDisk(t)
		for range 100 {
			s, _ := d.boot()
			d.steps = random.IntN([]int{6, 60}[random.IntN(2)])
			for range 3 {
				v := []verb{verbConfirm, verbApply, verbConfirm, verbApply, verbRollback}[random.IntN(5)]
				if errors.Is(s.try(v, systemUpdate(t, s.identity.Release+1)), errCut) {
					cuts++
					break
				}
			}
			reached = max(reached, s.identity.Release)
		}
	}
	if cuts < 500 || reached < 5 {
		t.Errorf("only %d cuts, and no release beyond %d", cuts, reached)
	}
}

func TestResetLeavesARequest(t *testing.T) {
	d := newDisk(t)
	s, _ := d.boot()
	must.Do(t, s.try(verbReset, nil))
	if !bytes.HasPrefix(d.partitions[bootdisk.Misc], []byte(bootdisk.WipeRequest)) {
		t.Errorf("misc holds %q", d.partitions[bootdisk.Misc])
	}
}

func TestStaysUp(t *testing.T) {
	s, props := newDisk(t).boot()
	props["init.svc.sound"], props["init.svc.crashing"] = "running", "restarting"
	if !s.staysUp([]string{"sound"}, time.Millisecond) || s.staysUp([]string{"sound", "crashing"}, time.Hour) {
		t.Error("a service that waits for its restart is not told from one that runs")
	}
}
