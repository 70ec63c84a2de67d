package updated

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/signed"
)

// A disk is the folder of kernel images on the ESP, and the partitions. A change lasts once its method returns.
type disk interface {
	list() ([]string, error)
	read(name string) ([]byte, error)
	create(name string, fill func(io.Writer) error) error
	rename(from, to string) error
	remove(name string) error

	size(p bootdisk.Partition) (int64, error)
	write(p bootdisk.Partition, fill func(io.Writer) error) error
}

// slots decides what boots next. Its steps are ordered so that the disk boots after a power cut in any of them.
type slots struct {
	disk    disk
	running bootdisk.Slot
	release uint64
}

// A kernelImage is a file that the boot loader can start.
type kernelImage struct {
	file string
	bootdisk.Entry
}

func partialFile(slot bootdisk.Slot) string { return "seinit-" + string(slot) + ".part" }
func releaseFile(slot bootdisk.Slot) string { return "seinit-" + string(slot) + ".release" }

// imagesOf returns a slot's kernel images in the boot loader's order.
func imagesOf(slot bootdisk.Slot, files []string) []kernelImage {
	var images []kernelImage
	for _, file := range files {
		if e, ok := bootdisk.ParseEntry(file); ok && e.Slot == slot {
			images = append(images, kernelImage{file, e})
		}
	}
	slices.SortFunc(images, func(a, b kernelImage) int { return bootdisk.Compare(a.Entry, b.Entry) })
	return images
}

// look returns the running slot's kernel image, and the idle slot's if it has one.
func (s *slots) look() (own kernelImage, idle *kernelImage, err error) {
	files, err := s.disk.list()
	if err != nil {
		return own, nil, err
	}
	owns, idles := imagesOf(s.running, files), imagesOf(s.running.Other(), files)
	if len(owns) == 0 {
		return own, nil, fmt.Errorf("the ESP has no kernel image for the running slot %s", s.running)
	}
	if len(idles) > 0 {
		idle = &idles[0]
	}
	return owns[0], idle, nil
}

// tidy leaves each slot with one kernel image at most.
//
// FAT renames by adding a name and then removing the old one, so a power cut can leave two names for the same
// clusters. To remove either would free the content of both. So the spare name is set aside, for good.
func (s *slots) tidy() error {
	files, err := s.disk.list()
	if err != nil {
		return err
	}
	var spare []string
	for _, slot := range []bootdisk.Slot{s.running, s.running.Other()} {
		images := imagesOf(slot, files)
		if len(images) == 0 {
			continue
		}
		for _, image := range images[1:] {
			spare = append(spare, image.file)
		}
		if slices.Contains(files, partialFile(slot)) {
			spare = append(spare, partialFile(slot))
		}
	}
	for n := 1; len(spare) > 0; n++ {
		lost := fmt.Sprintf("seinit-%d.lost", n)
		if slices.Contains(files, lost) {
			continue
		}
		if err := s.disk.rename(spare[0], lost); err != nil {
			return err
		}
		spare = spare[1:]
	}
	return nil
}

// prepare is look for a caller that goes on to change something.
func (s *slots) prepare() (own kernelImage, idle *kernelImage, err error) {
	if err := s.tidy(); err != nil {
		return own, nil, err
	}
	return s.look()
}

func (s *slots) change(image kernelImage, to bootdisk.Entry) error {
	if image.Entry == to {
		return nil
	}
	return s.disk.rename(image.file, to.Name())
}

// confirm marks the running slot as good, and gives it all its tries again.
func (s *slots) confirm() error {
	own, idle, err := s.prepare()
	if err != nil {
		return err
	}
	good := bootdisk.Entry{Order: own.Order, Slot: s.running, Confirmed: true, Left: bootdisk.Tries}
	// Once both slots are out of tries the order alone decides, and it must not choose the one that has failed.
	if idle != nil && idle.Left == 0 {
		good.Order = max(own.Order, idle.Order+1)
	}
	return s.change(own, good)
}

// rollback calls off an update that has not booted yet, or else has the other slot boot next.
func (s *slots) rollback() error {
	own, idle, err := s.prepare()
	switch {
	case err != nil:
		return err
	case idle != nil && idle.Confirmed:
		next := idle.Entry
		next.Order, next.Left, next.Done = max(idle.Order, own.Order+1), bootdisk.Tries, 0
		return s.change(*idle, next)
	case idle != nil && idle.Left > 0 && own.Confirmed:
		return s.emptyIdle(idle)
	}
	return fmt.Errorf("slot %s holds no confirmed system to go back to", s.running.Other())
}

// emptyIdle removes what the ESP has for the idle slot, so that nothing boots from it.
func (s *slots) emptyIdle(idle *kernelImage) error {
	if idle != nil {
		return s.disk.remove(idle.file)
	}
	return s.disk.remove(partialFile(s.running.Other()))
}

// makeRoom empties the idle slot, if it can take a system update.
func (s *slots) makeRoom(update *signed.Stream) error {
	slot := s.running.Other()
	own, idle, err := s.prepare()
	if err != nil {
		return err
	}
	if !own.Confirmed {
		return errors.New("the running slot is on trial, and the other is its way back: run 'update confirm' first")
	}
	room, err := s.disk.size(slot.Partition())
	if err != nil {
		return err
	}
	root, hashes := update.Parts[0], update.Parts[1]
	if root.Size > room-hashes.Size {
		return fmt.Errorf("the update needs %d bytes, and slot %s has %d", root.Size+hashes.Size, slot, room)
	}
	// The running slot is the way back, so it needs its tries.
	if err := s.confirm(); err != nil {
		return err
	}
	return s.emptyIdle(idle)
}

// install writes the update into that room. Only the last step, after all is verified, lets it boot.
func (s *slots) install(update *signed.Stream) error {
	slot := s.running.Other()
	err := s.disk.write(slot.Partition(), func(w io.Writer) error {
		if err := update.CopyNext(w); err != nil {
			return err
		}
		return update.CopyNext(w)
	})
	if err != nil {
		return err
	}
	if err := s.disk.create(partialFile(slot), update.CopyNext); err != nil {
		return errors.Join(err, s.emptyIdle(nil))
	}
	if err := errors.Join(s.noteRelease(s.running, s.release), s.noteRelease(slot, update.Release)); err != nil {
		return err
	}
	own, _, err := s.look()
	if err != nil {
		return err
	}
	trial := bootdisk.Entry{Order: own.Order + 1, Slot: slot, Left: bootdisk.Tries}
	return s.disk.rename(partialFile(slot), trial.Name())
}

// noteRelease records a slot's release for the status. Nothing is decided by it.
func (s *slots) noteRelease(slot bootdisk.Slot, release uint64) error {
	return s.disk.create(releaseFile(slot), text(strconv.FormatUint(release, 10)))
}

// requestReset has the next boot make a new /data.
func (s *slots) requestReset() error { return s.disk.write(bootdisk.Misc, text(bootdisk.WipeRequest)) }

func text(content string) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, content)
		return err
	}
}
