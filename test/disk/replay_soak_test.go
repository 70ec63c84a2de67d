package disk_test

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/sys/fat"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

type blockWrite struct {
	at   int64
	data []byte
}

// readWriteLog reads the file of QEMU's blklogwrites: after a first sector, one for each request, and then its data.
func readWriteLog(file string) (writes []blockWrite) {
	const sector, discard = 512, 4
	le := binary.LittleEndian
	for log := must.Get(os.ReadFile(file))[sector:]; len(log) >= sector; {
		at, size, flags := le.Uint64(log)*sector, le.Uint64(log[8:])*sector, le.Uint64(log[16:])
		log = log[sector:]
		if flags&discard == 0 && size > 0 {
			writes, log = append(writes, blockWrite{int64(at), log[:size]}), log[size:]
		}
	}
	return writes
}

// undoable is a file that remembers what has been overwritten.
type undoable struct {
	*os.File
	old []blockWrite
}

func (u *undoable) Sync() error { return nil }

func (u *undoable) WriteAt(data []byte, at int64) (int, error) {
	old := make([]byte, len(data))
	must.Get(u.ReadAt(old, at))
	u.old = append(u.old, blockWrite{at, old})
	return u.File.WriteAt(data, at)
}

func (u *undoable) undo() {
	for _, w := range slices.Backward(u.old) {
		must.Get(u.File.WriteAt(w.data, w.at))
	}
	u.old = nil
}

// The power is cut after each write that the firmware and Linux really make to the ESP, and within the longer ones.
func TestSoakEveryWriteToTheESP(t *testing.T) {
	soakOnly(t)
	t.Parallel()
	tree := rig.System(t, nil)
	d := newDisk(t, tree, "--append", "quiet")
	server := serve(t, map[string]string{"system": write(t, tree, "update", "--release", "2")})
	esp := &undoable{File: must.Get(os.OpenFile(d.partition(t, bootdisk.ESP), os.O_RDWR, 0))}
	defer esp.Close()
	whole := []uint32{crc32.ChecksumIEEE([]byte(d.kernel(t)))}
	log := rig.File(t, "log", "")
	d.clone(t).boot(t, server+`set -e; update rollback
		update apply $http/cut/system || update apply $http/system; update rollback; update apply $http/system`,
		"--network", "--qemu-arg=-device", "--qemu-arg=virtio-blk-pci,drive=logged,bootindex=0", "--qemu-arg=-drive",
		"--qemu-arg=if=none,id=logged,driver=blklogwrites,file.filename="+string(d)+",log.filename="+log).OK(t)
	whole = append(whole, crc32.ChecksumIEEE([]byte(d.kernel(t))))

	mtool := func(program, option, name string) string {
		return tool(t, program, "-i", esp.Name(), option, "::"+path.Join(bootdisk.EntryDir, name))
	}
	fsck := func() rig.Result { return rig.Run(t, exec.Command("/usr/sbin/fsck.vfat", "-n", esp.Name())) }
	cuts, repairs := 0, 0
	check := func(when string) {
		defer esp.undo()
		cuts++
		// The firmware's own writes leave at most a second name, which updated sets aside.
		if must.Get(fat.Repair(esp)) {
			repairs++
			if r := fsck(); r.Status != 0 {
				t.Fatalf("%s:\n%s", when, r)
			}
		}
		hasA := false
		for _, name := range strings.Fields(mtool("mdir", "-b", "")) {
			e, ok := bootdisk.ParseEntry(path.Base(name))
			if ok && !slices.Contains(whole, crc32.ChecksumIEEE([]byte(mtool("mtype", "-b", path.Base(name))))) {
				t.Fatalf("%s, %s is not whole", when, name)
			}
			hasA = hasA || ok && e.Slot == bootdisk.A
		}
		if !hasA {
			t.Fatalf("%s, the running slot has no kernel image", when)
		}
	}
	offset, size := d.extent(t, bootdisk.ESP)
	for n, w := range readWriteLog(log) {
		w.at -= offset
		if w.at < 0 || w.at >= size {
			continue
		}
		// Names are cut by the sector and the tables, which end within 1 MiB, by the page. Content is left whole.
		step := len(w.data)
		if step <= 4096 {
			step = 512
		} else if w.at < 1<<20 {
			step = 4096
		}
		for piece := range slices.Chunk(w.data, step) {
			w.at += int64(must.Get(esp.File.WriteAt(piece, w.at)))
			check(fmt.Sprintf("in write %d, at byte %d", n, w.at))
		}
	}
	if r := fsck(); r.Status != 0 || repairs < 100 {
		t.Errorf("at the end, after %d repairs:\n%s", repairs, r)
	}
	t.Logf("%d cuts, of which %d were repaired", cuts, repairs)
}
