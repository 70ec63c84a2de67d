// Package devices tests ueventd, watchdogd and the mount commands on the real kernel.
package devices

import (
	"encoding/binary"
	"hash/crc32"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/seinit/seinit/test/internal/rig"
)

// prelude is what the scripts share.
const prelude = `
# await COMMAND...: wait until it succeeds.
await() {
	typeset deadline=$((SECONDS + 90))
	until "$@" >/dev/null 2>&1; do
		(( SECONDS < deadline )) || { echo "timed out: $*"; exit 1; }
		sleep 0.1
	done
}
pid_of() { initctl status --json $1 | sed -n 's/.*"pid": *\([0-9]*\).*/\1/p'; }
logged() { dmesg | grep -q "$1"; }
denials() { dmesg | grep 'avc: *denied'; true; }
`

// gpt returns a disk of 1 MiB with one partition for each name.
func gpt(names ...string) string {
	const sector, sectors, entrySize, entries = 512, 2048, 128, 128
	le := binary.LittleEndian
	disk := make([]byte, sector*sectors)
	disk[446+4], disk[510], disk[511] = 0xee, 0x55, 0xaa
	le.PutUint32(disk[446+8:], 1)
	le.PutUint32(disk[446+12:], sectors-1)
	table := disk[2*sector:][:entrySize*entries]
	for i, name := range names {
		entry := table[i*entrySize:]
		entry[0], entry[16] = 1, byte(i+1)
		le.PutUint64(entry[32:], uint64(256*(i+1)))
		le.PutUint64(entry[40:], uint64(256*(i+2)-1))
		for j, unit := range utf16.Encode([]rune(name)) {
			le.PutUint16(entry[56+2*j:], unit)
		}
	}
	header := disk[sector:][:92]
	copy(header, "EFI PART\x00\x00\x01\x00\x5c")
	for offset, value := range map[int]uint64{24: 1, 32: sectors - 1, 40: 34, 48: sectors - 34, 72: 2} {
		le.PutUint64(header[offset:], value)
	}
	le.PutUint32(header[80:], entries)
	le.PutUint32(header[84:], entrySize)
	le.PutUint32(header[88:], crc32.ChecksumIEEE(table))
	le.PutUint32(header[16:], crc32.ChecksumIEEE(header))
	return string(disk)
}

// e2fs runs a program of e2fsprogs, which a user's PATH may lack.
func e2fs(t testing.TB, tool string, args ...string) {
	t.Helper()
	if _, err := exec.LookPath(tool); err != nil {
		tool = "/sbin/" + tool
	}
	rig.Run(t, exec.CommandContext(t.Context(), tool, args...)).OK(t)
}

// ext4 makes a filesystem of 8 MiB, and changes it with debugfs commands.
func ext4(t testing.TB, commands ...string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk")
	e2fs(t, "mke2fs", "-q", "-t", "ext4", "-m", "0", path, "8M")
	e2fs(t, "debugfs", "-w", "-f", rig.File(t, "commands", strings.Join(commands, "\n")+"\n"), path)
	return path
}

// partitioned makes a disk of 8 MiB from a script for sfdisk.
func partitioned(t testing.TB, script string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk")
	const command = `truncate -s 8M "$1" && printf %s "$2" | PATH=$PATH:/sbin sfdisk -q "$1"`
	rig.Run(t, exec.CommandContext(t.Context(), "sh", "-c", command, "sh", path, script)).OK(t)
	return path
}

// drive returns the arguments that attach a file as a virtio disk in a PCI slot.
func drive(path, slot, options string) []string {
	return []string{
		"--qemu-arg=-drive",
		"--qemu-arg=if=none,format=raw,id=d" + slot + ",file=" + strings.ReplaceAll(path, ",", ",,") + options,
		"--qemu-arg=-device", "--qemu-arg=virtio-blk-pci,drive=d" + slot + ",addr=" + slot,
	}
}
