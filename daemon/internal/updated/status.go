package updated

import (
	"fmt"
	"io"
	"strconv"

	"github.com/seinit/seinit/internal/config/bootdisk"
)

// A slotState says what is known of the system in a slot.
type slotState string

const (
	stateEmpty     slotState = "empty"     // nothing there can boot
	statePending   slotState = "pending"   // written, and waiting for its trial
	stateTrial     slotState = "trial"     // running, and not confirmed
	stateConfirmed slotState = "confirmed" // it has worked
	stateFailed    slotState = "failed"    // its tries are used up
)

// status is the report of 'update status'. The fields about slots are empty if the system has none.
type status struct {
	Product string        `json:"product"`
	Arch    string        `json:"arch"`
	Release uint64        `json:"release"`
	Policy  string        `json:"policy"` // the path of the one in force
	Slot    bootdisk.Slot `json:"slot"`
	Next    bootdisk.Slot `json:"next"`
	Slots   []slotStatus  `json:"slots"`
}

type slotStatus struct {
	Slot    bootdisk.Slot `json:"slot"`
	State   slotState     `json:"state"`
	Release uint64        `json:"release"` // 0 if the slot is empty
	Tries   int           `json:"tries"`
}

// describe fills in what the report says of the slots.
func (s *slots) describe(report *status) error {
	own, idle, err := s.look()
	if err != nil {
		return err
	}
	running := slotStatus{s.running, stateTrial, s.release, own.Left}
	if own.Confirmed {
		running.State = stateConfirmed
	}
	report.Slot, report.Next = s.running, s.running
	if idle != nil && bootdisk.Compare(idle.Entry, own.Entry) < 0 {
		report.Next = idle.Slot
	}
	report.Slots = []slotStatus{running, s.describeIdle(idle)}
	if s.running == bootdisk.B {
		report.Slots[0], report.Slots[1] = report.Slots[1], report.Slots[0]
	}
	return nil
}

func (s *slots) describeIdle(idle *kernelImage) slotStatus {
	if idle == nil {
		return slotStatus{Slot: s.running.Other(), State: stateEmpty}
	}
	// Until the first update there is no note, and both slots hold the same release.
	other := slotStatus{idle.Slot, statePending, s.release, idle.Left}
	if note, err := s.disk.read(releaseFile(idle.Slot)); err == nil {
		other.Release, _ = strconv.ParseUint(string(note), 10, 64) // 0 if it is damaged
	}
	if idle.Left == 0 {
		other.State = stateFailed
	} else if idle.Confirmed {
		other.State = stateConfirmed
	}
	return other
}

func (report *status) print(w io.Writer) {
	fmt.Fprintf(w, "product: %s\narch:    %s\nrelease: %d\npolicy:  %s\n",
		report.Product, report.Arch, report.Release, report.Policy)
	for _, s := range report.Slots {
		line := fmt.Sprintf("slot %s:  %s", s.Slot, s.State)
		if s.State != stateEmpty {
			line += fmt.Sprintf(", release %d, %d tries left", s.Release, s.Tries)
		}
		if s.Slot == report.Slot {
			line += ", running"
		}
		if s.Slot == report.Next {
			line += ", boots next"
		}
		fmt.Fprintln(w, line)
	}
}
