// Package disk_test boots disks through OVMF, and updates them. A boot takes about 12 s, so each proves much.
package disk_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

// write runs 'seinit image' on a tree from rig.System, and returns the file. A later --variant overrides debug.
func write(t testing.TB, tree, format string, flags ...string) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), format)
	fixed := []string{"image", tree, "--format", format, "--variant", "debug", "-o", file}
	rig.Seinit(t, append(fixed, flags...)...).OK(t)
	return file
}

// giveKeys has a tree make the keys that updates need, in the cheapest way.
func giveKeys(t testing.TB, tree string) {
	t.Helper()
	write(t, tree, "initramfs", "--add", rig.File(t, "empty", "")+":"+layout.SignedOverrides)
}

// disk is the path of a disk's file.
type disk string

func newDisk(t testing.TB, tree string, flags ...string) disk {
	t.Helper()
	return disk(write(t, tree, "disk", flags...))
}

// boot runs a script, with Secure Boot on. The disk may restart until its boot completes; then a reboot ends it.
func (d disk) boot(t testing.TB, script string, flags ...string) rig.Result {
	t.Helper()
	return rig.Guest(t, script, append([]string{"--image", string(d)}, flags...)...)
}

func (d disk) clone(t testing.TB) disk {
	t.Helper()
	other := filepath.Join(t.TempDir(), "disk")
	tool(t, "cp", "--sparse=always", string(d), other)
	return disk(other)
}

func tool(t testing.TB, program string, args ...string) string {
	t.Helper()
	if _, err := exec.LookPath(program); err != nil {
		program = "/usr/sbin/" + program
	}
	return rig.Run(t, exec.Command(program, args...)).OK(t).Stdout
}

// extent returns the place of a partition in bytes, as sfdisk reads it.
func (d disk) extent(t testing.TB, p bootdisk.Partition) (offset, size int64) {
	t.Helper()
	var report struct {
		PartitionTable struct{ Partitions []struct{ Start, Size int64 } }
	}
	must.Do(t, json.Unmarshal([]byte(tool(t, "sfdisk", "--json", string(d))), &report))
	found := report.PartitionTable.Partitions[p.Number-1]
	return found.Start * 512, found.Size * 512
}

// flip changes one byte of a partition.
func (d disk) flip(t testing.TB, p bootdisk.Partition, at int64) {
	t.Helper()
	offset, _ := d.extent(t, p)
	flipByte(t, string(d), offset+at)
}

func flipByte(t testing.TB, file string, at int64) {
	t.Helper()
	f := must.Get(os.OpenFile(file, os.O_RDWR, 0))
	defer f.Close()
	b := []byte{0}
	must.Get(f.ReadAt(b, at))
	must.Get(f.WriteAt([]byte{^b[0]}, at))
}

// esp runs one of the mtools on the ESP, whose files it calls ::PATH.
func (d disk) esp(t testing.TB, program string, args ...string) string {
	t.Helper()
	offset, _ := d.extent(t, bootdisk.ESP)
	return tool(t, program, append([]string{"-i", fmt.Sprintf("%s@@%d", d, offset)}, args...)...)
}

// extract copies a file out of the ESP.
func (d disk) extract(t testing.TB, name string) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), path.Base(name))
	d.esp(t, "mcopy", "::"+name, file)
	return file
}

// entries lists the kernel images, the one that boots next first.
func (d disk) entries(t testing.TB) []bootdisk.Entry {
	t.Helper()
	var entries []bootdisk.Entry
	for _, name := range strings.Fields(d.esp(t, "mdir", "-b", "::"+bootdisk.EntryDir)) {
		if e, ok := bootdisk.ParseEntry(path.Base(name)); ok {
			entries = append(entries, e)
		}
	}
	slices.SortFunc(entries, bootdisk.Compare)
	return entries
}

// kernel returns the kernel image that boots next.
func (d disk) kernel(t testing.TB) string {
	t.Helper()
	return rig.Read(t, d.extract(t, path.Join(bootdisk.EntryDir, d.entries(t)[0].Name())))
}

// verity returns what that says of its root.
func (d disk) verity(t testing.TB) bootdisk.Verity {
	t.Helper()
	argument := regexp.MustCompile(bootdisk.VerityKey + `=(\d+:[0-9a-f]{64})`)
	return must.Get(bootdisk.ParseVerity(argument.FindStringSubmatch(d.kernel(t))[1]))
}

// damageKernel changes one byte in the middle of a kernel image.
func (d disk) damageKernel(t testing.TB, e bootdisk.Entry) {
	t.Helper()
	name := path.Join(bootdisk.EntryDir, e.Name())
	file := d.extract(t, name)
	flipByte(t, file, must.Get(os.Stat(file)).Size()/2)
	d.esp(t, "mcopy", "-o", file, "::"+name)
}
