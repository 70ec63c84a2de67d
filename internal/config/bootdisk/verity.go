package bootdisk

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
)

// VerityKey is the kernel argument that holds a Verity. It tells init that it runs in a disk's initramfs.
const VerityKey = "seinit.verity"

// BlockSize is the size of a block of the root, and of its hashes.
const BlockSize = 4096

// Verity says what a slot must hold: an ext4 filesystem of Blocks blocks, and from the next block on its
// dm-verity tree, in format 1 with SHA-256, no salt and no superblock.
type Verity struct {
	Blocks int64
	Root   [sha256.Size]byte
}

// String returns the value of VerityKey.
func (v Verity) String() string { return fmt.Sprintf("%d:%x", v.Blocks, v.Root) }

// ParseVerity reads the value of VerityKey.
func ParseVerity(value string) (Verity, error) {
	count, digits, _ := strings.Cut(value, ":")
	blocks, countErr := strconv.ParseInt(count, 10, 40)
	root, rootErr := hex.DecodeString(digits)
	if countErr != nil || blocks < 1 || rootErr != nil || len(root) != sha256.Size {
		return Verity{}, fmt.Errorf("%s=%.100s: expected BLOCKS:SHA256", VerityKey, value)
	}
	return Verity{blocks, [sha256.Size]byte(root)}, nil
}
