package uefi

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path"
	"strconv"
	"strings"

	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/host/internal/tools"
	"github.com/seinit/seinit/internal/config/bootdisk"
)

const (
	sectorSize = 512
	mebibyte   = 1 << 20
	// espOffset is where the first partition starts. The same room is left behind the last, for the backup table.
	espOffset = mebibyte
	sizeStep  = 128 * mebibyte
	dataSize  = 256 * mebibyte
)

// CertificateFile is the Secure Boot certificate on the ESP, in DER, which is what a firmware's setup enrols.
const CertificateFile = "secureboot.cer"

// loaderConfig shows no menu, and offers nothing but the kernel images.
const loaderConfig = "timeout 0\neditor no\nauto-entries no\nauto-firmware no\n"

// WriteDisk writes a disk with the system in both slots. Each has slotMiB, or with 0 room to double.
func (s *System) WriteDisk(ctx context.Context, w io.Writer, slotMiB int64) error {
	slotSize := cmp.Or(slotMiB*mebibyte, roundUp(2*int64(len(s.Slot)), sizeStep))
	if slotSize < int64(len(s.Slot)) {
		return fmt.Errorf("--slot-size %d: the system needs %d MiB", slotMiB, len(s.Slot)/mebibyte+1)
	}
	sizes := map[bootdisk.Partition]int64{
		bootdisk.ESP:     roundUp(4*int64(len(s.Kernel)), sizeStep),
		bootdisk.SystemA: slotSize, bootdisk.SystemB: slotSize, bootdisk.Misc: mebibyte, bootdisk.Data: dataSize,
	}
	contents := map[bootdisk.Partition][]byte{
		bootdisk.SystemA: s.Slot, bootdisk.SystemB: s.Slot, bootdisk.Misc: []byte(bootdisk.WipeRequest),
	}
	work, err := newWorkdir()
	if err != nil {
		return err
	}
	defer work.remove()
	disk, err := os.Create(work.path("disk"))
	if err != nil {
		return err
	}
	defer disk.Close()

	seed := sha256.Sum256(s.Kernel)
	table := "label: gpt\nlabel-id: " + derivedGUID(seed, "disk") + "\n"
	offset := int64(espOffset)
	for _, p := range bootdisk.Partitions {
		table += fmt.Sprintf("start=%d, size=%d, type=%s, uuid=%s, name=%s\n",
			offset/sectorSize, sizes[p]/sectorSize, p.Type, derivedGUID(seed, p.Name), p.Name)
		if _, err := disk.WriteAt(contents[p], offset); err != nil {
			return err
		}
		offset += sizes[p]
	}
	if err := disk.Truncate(offset + espOffset); err != nil {
		return err
	}
	_, err = tools.Output(ctx, func(cmd *exec.Cmd) {
		work.prepare(cmd)
		cmd.Stdin = strings.NewReader(table)
	}, "sfdisk", "--quiet", "--no-reread", "--no-tell-kernel", "--wipe-partitions=never", "disk")
	if err != nil {
		return err
	}
	if err := s.fillESP(ctx, work, sizes[bootdisk.ESP], fmt.Sprintf("%x", seed[:4])); err != nil {
		return err
	}
	return copySparse(w, disk)
}

// derivedGUID has the form of a random GUID, but follows from the system.
func derivedGUID(seed [sha256.Size]byte, name string) string {
	id := sha256.Sum256(append(seed[:], name...))
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:16])
}

func (s *System) fillESP(ctx context.Context, work workdir, size int64, serial string) error {
	loader, err := s.loader.ReadFile(debian.LoaderProgram)
	if err != nil {
		return err
	}
	loader, err = restartAtReturn(loader)
	if err != nil {
		return fmt.Errorf("the boot loader of %s: %w", s.Pin(), err)
	}
	loader, err = s.sign(ctx, work, loader)
	if err != nil {
		return err
	}
	entry := func(order int, slot bootdisk.Slot) string {
		e := bootdisk.Entry{Order: order, Slot: slot, Confirmed: true, Left: bootdisk.Tries}
		return path.Join(bootdisk.EntryDir, e.Name())
	}
	files := []section{
		{loaderPaths[s.options.System.Arch.Name], loader},
		{"loader/loader.conf", []byte(loaderConfig)},
		{CertificateFile, s.options.Keys.Certificate.Raw},
		{entry(2, bootdisk.A), s.Kernel},
		{entry(1, bootdisk.B), s.Kernel},
	}
	mtool := func(program string, args ...string) error {
		return work.run(ctx, program, append([]string{"-i", espOf("disk")}, args...)...)
	}
	// FAT32 needs 65,525 clusters, and large ones make for few writes to the table.
	cluster := "2"
	if size >= 3*sizeStep {
		cluster = "8"
	}
	err = mtool("mformat", "-F", "-T", strconv.FormatInt(size/sectorSize, 10), "-h", "64", "-s", "32",
		"-H", strconv.Itoa(espOffset/sectorSize), "-c", cluster, "-N", serial, "-v", "ESP", "::")
	if err != nil {
		return err
	}
	if err := mtool("mmd", "::EFI", "::EFI/BOOT", "::"+bootdisk.EntryDir, "::loader"); err != nil {
		return err
	}
	for _, f := range files {
		if err := work.write("file", f.data); err != nil {
			return err
		}
		if err := mtool("mcopy", "file", "::"+f.name); err != nil {
			return err
		}
	}
	return nil
}

// espOf is how mtools name the ESP of a disk.
func espOf(disk string) string { return disk + "@@" + strconv.Itoa(espOffset) }

// copySparse leaves holes in a regular file. Anything else gets the zeros, since it may hold old data.
func copySparse(w io.Writer, disk io.Reader) error {
	file, ok := w.(*os.File)
	if ok {
		info, err := file.Stat()
		ok = err == nil && info.Mode().IsRegular()
	}
	if !ok {
		_, err := io.Copy(w, disk)
		return err
	}
	chunk, zeros := make([]byte, mebibyte), make([]byte, mebibyte)
	for offset := int64(0); ; offset += mebibyte {
		_, err := io.ReadFull(disk, chunk)
		if err == io.EOF { //nolint:errorlint // ReadFull does not wrap it
			return file.Truncate(offset)
		}
		if err == nil && !bytes.Equal(chunk, zeros) {
			_, err = file.WriteAt(chunk, offset)
		}
		if err != nil {
			return err
		}
	}
}
