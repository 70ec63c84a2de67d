// Package kernel says what a kernel image is for, what it was built with, and which of its modules a system needs.
package kernel

import (
	"bytes"
	"context"
	"debug/elf"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/internal/sys/bounded"
)

// maxImage is far above any kernel that still fits a small machine.
const maxImage = 512 << 20

// Kernel is an image with what is known about it.
type Kernel struct {
	Path    string
	Modules *Modules // nil if none came with it
	config  []byte   // nil if unknown
}

// FromDebian returns Debian's kernel, fetching it if need be.
func FromDebian(ctx context.Context, cache debian.Cache) (*Kernel, error) {
	files, err := cache.Get(ctx, debian.Kernel)
	if err != nil {
		return nil, err
	}
	if _, err := files.ReadFile(debian.KernelImage); err != nil {
		return nil, err
	}
	config, err := files.ReadFile(debian.KernelConfig)
	if err != nil {
		return nil, err
	}
	modules, err := openModules(filepath.Join(files.Dir, debian.KernelModules), func(name string) ([]byte, error) {
		return files.ReadFile(debian.KernelModules + "/" + name)
	})
	return &Kernel{filepath.Join(files.Dir, debian.KernelImage), modules, config}, err
}

// Open returns a user's own kernel. Its configuration, and its modules if moduleDir is empty,
// are looked for where a package or a build tree would have them.
func Open(path, moduleDir string, a arch.Arch) (*Kernel, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	image, err := bounded.ReadAll(f, maxImage, path+": the kernel")
	if err != nil {
		return nil, err
	}
	switch name, err := identify(image); {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", path, err)
	case name != a.Name:
		return nil, fmt.Errorf("%s is a kernel for %s, but the system is for %s: see --arch", path, name, a.Name)
	}

	k := &Kernel{Path: path, config: embeddedConfig(image)}
	places := placesOf(path, image)
	if k.config == nil {
		k.config = places.config()
	}
	if moduleDir == "" {
		moduleDir = places.modules()
	}
	if moduleDir != "" {
		k.Modules, err = OpenModules(moduleDir)
	}
	return k, err
}

// identify names the architecture of a kernel image by its boot header.
func identify(image []byte) (string, error) {
	at := func(offset int, magic string) bool {
		return len(image) >= offset && bytes.HasPrefix(image[offset:], []byte(magic))
	}
	if at(0, gzipMagic) {
		// QEMU unpacks an arm64 Image.gz itself.
		image, _ = gunzip(image, 64) // a short result matches nothing below
	}
	switch {
	case at(0x202, "HdrS") && len(image) > 0x238:
		const kernel64 = 1 // in xloadflags
		if image[0x236]&kernel64 == 0 {
			return "32-bit x86", nil
		}
		return "amd64", nil
	case at(0x38, "ARM\x64"):
		return "arm64", nil
	case at(0x24, "\x18\x28\x6f\x01"):
		return "arm", nil
	case at(0, elf.ELFMAG) && len(image) > 20:
		return arch.NameOf(elf.Machine(binary.LittleEndian.Uint16(image[18:]))), nil
	}
	return "", errors.New("not a Linux kernel: expected a bzImage, Image, Image.gz, zImage or vmlinux")
}

// embeddedConfig returns what CONFIG_IKCONFIG leaves in an image that is not compressed.
func embeddedConfig(image []byte) []byte {
	_, packed, ok := bytes.Cut(image, []byte("IKCFG_ST"))
	if !ok {
		return nil
	}
	config, err := gunzip(packed, 4<<20)
	if err != nil {
		return nil
	}
	return config
}

// Setting is how a kernel was built with regard to one option.
type Setting int

// The settings.
const (
	Unknown Setting = iota // the configuration is not at hand
	Off
	Modular
	BuiltIn
)

// Option looks up a name such as CONFIG_VIRTIO_BLK.
func (k *Kernel) Option(name string) Setting {
	switch {
	case k.config == nil:
		return Unknown
	case bytes.Contains(k.config, []byte("\n"+name+"=y")):
		return BuiltIn
	case bytes.Contains(k.config, []byte("\n"+name+"=m")):
		return Modular
	}
	return Off
}
