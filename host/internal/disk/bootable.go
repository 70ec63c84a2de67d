package disk

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"os"

	"github.com/seinit/seinit/internal/config/bootdisk"
)

const sectorSize = 512

// IsGPT reports whether r starts with a GUID partition table.
func IsGPT(r io.ReaderAt) bool {
	var magic [8]byte
	_, err := r.ReadAt(magic[:], sectorSize)
	return err == nil && string(magic[:]) == "EFI PART"
}

// Offset returns where a partition starts on a disk from 'seinit image'.
func Offset(r io.ReaderAt, p bootdisk.Partition) (int64, error) {
	const entries, entrySize, firstSector = 2 * sectorSize, 128, 32
	var field [8]byte
	_, err := r.ReadAt(field[:], int64(entries+(p.Number-1)*entrySize+firstSector))
	return int64(binary.LittleEndian.Uint64(field[:])) * sectorSize, err
}

// OpenBootable is Open for a disk from 'seinit image'.
func OpenBootable(ctx context.Context, path string) (*os.File, error) {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_EXCL, 0)
	if err != nil {
		return nil, fmt.Errorf("a disk is written to as it boots: %w", err)
	}
	if err := lock(ctx, f); err != nil {
		f.Close()
		return nil, fmt.Errorf("the disk %s %w", path, err)
	}
	return f, nil
}
