package updated

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/signed"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/testenv/must"
)

var (
	key    = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	errCut = errors.New("the power is cut")
)

const slotSize = 64

func pack(t testing.TB, kind signed.Kind, release uint64, files ...signed.File) []byte {
	t.Helper()
	var update bytes.Buffer
	target := signed.Target{Product: "box", Arch: "amd64", Release: release}
	must.Do(t, signed.Write(&update, key, kind, target, files...))
	return update.Bytes()
}

func file(name, text string) signed.File { return signed.File{Name: name, Data: []byte(text)} }

func systemUpdate(t testing.TB, release uint64) []byte {
	t.Helper()
	return pack(t, signed.System, release, file(signed.Root, fmt.Sprintf("root %d,", release)),
		file(signed.Hashes, fmt.Sprintf("hashes %d.", release)),
		file(signed.Kernel, fmt.Sprintf("kernel %d.", release)))
}

// clusters hold a file's content. As on FAT, nothing counts the names that lead to them.
type clusters struct {
	data  []byte
	freed bool
}

// A fakeDisk changes in small steps, each byte being one, and loses its power after a given number of them.
type fakeDisk struct {
	t          testing.TB
	files      map[string]*clusters
	partitions map[bootdisk.Partition][]byte
	steps      int // that are left; below 0 there is no end
}

func newDisk(t testing.TB) *fakeDisk {
	d := &fakeDisk{t: t, steps: -1, files: map[string]*clusters{
		"seinit-2-a-good+3.efi": {data: []byte("kernel 1.")}, "seinit-1-b-good+3.efi": {data: []byte("kernel 1.")},
	}, partitions: map[bootdisk.Partition][]byte{}}
	for _, p := range bootdisk.Partitions {
		d.partitions[p] = make([]byte, slotSize)
	}
	copy(d.partitions[bootdisk.SystemA], "root 1,hashes 1.")
	copy(d.partitions[bootdisk.SystemB], "root 1,hashes 1.")
	return d
}

func (d *fakeDisk) step(change func()) error {
	if d.steps == 0 {
		return errCut
	}
	d.steps--
	change()
	return nil
}

type stepWriter struct {
	d   *fakeDisk
	put func(byte)
}

func (w stepWriter) Write(p []byte) (int, error) {
	for i, b := range p {
		if err := w.d.step(func() { w.put(b) }); err != nil {
			return i, err
		}
	}
	return len(p), nil
}

func (d *fakeDisk) list() ([]string, error) { return slices.Sorted(maps.Keys(d.files)), nil }

func (d *fakeDisk) read(name string) ([]byte, error) {
	if d.files[name] == nil {
		return nil, fs.ErrNotExist
	}
	return d.files[name].data, nil
}

func (d *fakeDisk) create(name string, fill func(io.Writer) error) error {
	c := &clusters{}
	if err := errors.Join(d.remove(name), d.step(func() { d.files[name] = c })); err != nil {
		return err
	}
	return fill(stepWriter{d, func(b byte) { c.data = append(c.data, b) }})
}

func (d *fakeDisk) rename(from, to string) error {
	if d.files[from] == nil || d.files[to] != nil {
		d.t.Fatalf("rename of %s to %s among %v", from, to, must.Get(d.list()))
	}
	return errors.Join(d.step(func() { d.files[to] = d.files[from] }), d.step(func() { delete(d.files, from) }))
}

func (d *fakeDisk) remove(name string) error {
	c := d.files[name]
	if c == nil {
		return nil
	} else if c.freed {
		d.t.Fatalf("the clusters of %s are freed twice", name)
	}
	return d.step(func() {
		delete(d.files, name)
		*c = clusters{freed: true}
	})
}

func (d *fakeDisk) size(bootdisk.Partition) (int64, error) { return slotSize, nil }

func (d *fakeDisk) write(p bootdisk.Partition, fill func(io.Writer) error) error {
	rest := d.partitions[p]
	return fill(stepWriter{d, func(b byte) { rest[0], rest = b, rest[1:] }})
}

// releaseOf fails the test unless a kernel image and its slot hold all of one release.
func (d *fakeDisk) releaseOf(image kernelImage) (release uint64) {
	d.t.Helper()
	kernel, slot := string(d.files[image.file].data), string(d.partitions[image.Slot.Partition()])
	_, err := fmt.Sscanf(kernel, "kernel %d.", &release)
	if err != nil || !strings.HasPrefix(slot, fmt.Sprintf("root %d,hashes %[1]d.", release)) {
		d.t.Fatalf("%s could boot, with %q and %q", image.file, kernel, slot)
	}
	return release
}

// boot does what systemd-boot does, after checking all that it could choose, and starts the daemon.
func (d *fakeDisk) boot() (*server, map[string]string) {
	d.t.Helper()
	d.steps = -1
	files := must.Get(d.list())
	images := slices.Concat(imagesOf(bootdisk.A, files), imagesOf(bootdisk.B, files))
	if len(images) == 0 {
		d.t.Fatalf("nothing boots among %v", files)
	}
	for _, image := range images {
		d.releaseOf(image)
	}
	chosen := slices.MinFunc(images, func(a, b kernelImage) int { return bootdisk.Compare(a.Entry, b.Entry) })
	release, counted := d.releaseOf(chosen), chosen.Entry
	counted.Left, counted.Done = max(0, counted.Left-1), counted.Done+1
	if d.files[counted.Name()] == nil {
		must.Do(d.t, d.rename(chosen.file, counted.Name()))
	}
	props := map[string]string{}
	public, _ := key.Public().(ed25519.PublicKey)
	return &server{
		log:      klog.New(service, io.Discard),
		identity: bootdisk.Identity{Product: "box", Arch: "amd64", Release: release, Key: public},
		slots:    &slots{disk: d, running: chosen.Slot, release: release},
		get:      func(name string) string { return props[name] },
		set: func(name, value string) error {
			props[name] = value
			return nil
		},
	}, props
}
