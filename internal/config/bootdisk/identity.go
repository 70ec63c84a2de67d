package bootdisk

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
)

// IdentityPath is where the root of a disk or of an update keeps its Identity. Other images have no such file.
const IdentityPath = "/system/etc/release.json"

// IdentityFormat is the version of that file.
const IdentityFormat = 1

// Identity says which updates a system takes.
type Identity struct {
	Format  int               `json:"format"`
	Product string            `json:"product"`
	Arch    string            `json:"arch"`
	Release uint64            `json:"release"`
	Key     ed25519.PublicKey `json:"key"`
}

// ParseIdentity reads the file at IdentityPath.
func ParseIdentity(data []byte) (Identity, error) {
	var id Identity
	err := json.Unmarshal(data, &id)
	switch {
	case err != nil:
	case id.Format != IdentityFormat:
		err = fmt.Errorf("its format is %d, and only %d is known", id.Format, IdentityFormat)
	case id.Product == "" || id.Arch == "" || len(id.Key) != ed25519.PublicKeySize:
		err = errors.New("it needs a product, an architecture and an Ed25519 key")
	default:
		return id, nil
	}
	return Identity{}, fmt.Errorf("%s: %w", IdentityPath, err)
}
