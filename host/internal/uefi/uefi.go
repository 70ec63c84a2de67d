// Package uefi makes what boots through UEFI: signed kernel images, roots under dm-verity, the disk that holds
// them, and the variables of a virtual machine's firmware. None of it needs root, or records a time.
package uefi

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/tools"
)

// loaderPaths gives the file of the ESP that the firmware of each target starts by itself.
var loaderPaths = map[string]string{"amd64": "EFI/BOOT/BOOTX64.EFI", "arm64": "EFI/BOOT/BOOTAA64.EFI"}

// Check returns an error if a target has no disks.
func Check(a arch.Arch) error {
	if loaderPaths[a.Name] == "" {
		return fmt.Errorf("disks and their updates are for amd64 and arm64, not for %s", a.Name)
	}
	return nil
}

// workdir is a folder for the files that tools read and write.
type workdir string

func newWorkdir() (workdir, error) {
	dir, err := os.MkdirTemp("", "seinit-uefi-")
	return workdir(dir), err
}

func (w workdir) remove() { _ = os.RemoveAll(string(w)) } // they are scratch files

func (w workdir) path(name string) string { return filepath.Join(string(w), name) }

func (w workdir) write(name string, data []byte) error {
	return os.WriteFile(w.path(name), data, 0o600)
}

// fixedEnvironment keeps the host's clock, zone and settings out of what a tool writes. FAT's time starts in 1980.
var fixedEnvironment = []string{"LC_ALL=C", "TZ=UTC", "SOURCE_DATE_EPOCH=315532800", "HOME=/nonexistent"}

func (w workdir) prepare(cmd *exec.Cmd) { cmd.Dir, cmd.Env = string(w), fixedEnvironment }

func (w workdir) run(ctx context.Context, program string, args ...string) error {
	_, err := tools.Output(ctx, w.prepare, program, args...)
	return err
}
