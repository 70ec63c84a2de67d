package image

import (
	"bytes"
	"context"
	"debug/elf"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/host/internal/tools"
	"github.com/seinit/seinit/internal/config/layout"
)

// targetDirEnv names a folder of target programs to use in place of the installed ones.
const targetDirEnv = "SEINIT_TARGET_DIR"

// ownProgram reads one of seinit's programs for a target. source is its path on the host.
func ownProgram(a arch.Arch, name string) (data []byte, source string, err error) {
	dir := os.Getenv(targetDirEnv)
	if dir == "" {
		self, err := os.Executable()
		if err != nil {
			return nil, "", err
		}
		dir = filepath.Join(filepath.Dir(self), "..", "lib", "seinit", a.Name)
	}
	source = filepath.Join(dir, name)
	data, err = os.ReadFile(source)
	if err != nil {
		err = fmt.Errorf("seinit's own programs for %s are missing (in a checkout, make builds them): %w", a.Name, err)
	}
	return data, source, err
}

func (im *Image) addPrograms(ctx context.Context, o Options) error {
	if err := im.addBusybox(ctx, o); err != nil {
		return err
	}
	shell, err := im.ownOrDebians(ctx, o, debian.Shell, o.Shell)
	if err != nil {
		return err
	}
	if err := im.put(layout.Bin+"/sh", shell); err != nil {
		return err
	}
	for _, dest := range []string{
		layout.Init, layout.Bin + "/getprop", layout.Bin + "/setprop", layout.Bin + "/toolbox",
	} {
		data, source, err := ownProgram(o.Arch, filepath.Base(dest))
		if err != nil {
			return err
		}
		if err := im.WriteFile(dest, data, true); err != nil {
			return err
		}
		if o.Arch.Native() && isDynamic(data) {
			if err := im.addHostLibraries(ctx, source); err != nil {
				return err
			}
		}
	}
	for _, name := range layout.Applets {
		if o.Variant == Debug || name != "adbd" && name != "cmd" {
			err = errors.Join(err, im.symlink(layout.Bin+"/"+name, "toolbox"))
		}
	}
	return err
}

// addBusybox adds busybox, with a link for each of its commands.
func (im *Image) addBusybox(ctx context.Context, o Options) error {
	busybox, err := im.ownOrDebians(ctx, o, debian.Busybox, o.Busybox)
	if err != nil {
		return err
	}
	applets := busyboxApplets(busybox.data)
	if len(applets) == 0 {
		return fmt.Errorf("%s is not a busybox: it has no table of commands", o.Busybox)
	}
	for _, name := range applets {
		if name != "init" && name != "linuxrc" {
			err = errors.Join(err, im.symlink(layout.Bin+"/"+name, "busybox"))
		}
	}
	return errors.Join(err, im.put(layout.Bin+"/busybox", busybox))
}

// ownOrDebians returns the user's own file if there is one, and else Debian's.
func (im *Image) ownOrDebians(ctx context.Context, o Options, part debian.Part, own string) (*entry, error) {
	if own != "" {
		data, err := os.ReadFile(own)
		if err != nil {
			return nil, fmt.Errorf("--%s: %w", part, err)
		} else if !bytes.HasPrefix(data, []byte(elf.ELFMAG)) {
			return nil, fmt.Errorf("--%s: %s is not a program", part, own)
		}
		e := newFile(data, true)
		e.origin = own
		return e, nil
	}
	cache, err := o.Cache()
	if err != nil {
		return nil, err
	}
	files, err := cache.Get(ctx, part)
	if err != nil {
		return nil, err
	}
	im.Parts = append(im.Parts, files.Pin())
	data, err := files.ReadFile(string(part))
	return newFile(data, true), err
}

// busyboxApplets reads the sorted table of names in a busybox, which may be for another processor
// and so cannot be asked.
func busyboxApplets(program []byte) []string {
	_, table, ok := bytes.Cut(program, []byte("[\x00[[\x00"))
	if !ok {
		return nil
	}
	names := []string{"[", "[["}
	for field := range bytes.SplitSeq(table, []byte{0}) {
		name := string(field)
		if name <= names[len(names)-1] || strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789_.-") != "" {
			break
		}
		names = append(names, name)
	}
	return names
}

func isDynamic(program []byte) bool {
	f, err := elf.NewFile(bytes.NewReader(program))
	return err == nil && interpreter(f) != ""
}

// addHostLibraries lets target programs run that were built with the race detector, which links them to libc.
func (im *Image) addHostLibraries(ctx context.Context, program string) error {
	listing, err := tools.Output(ctx, nil, "ldd", program)
	if err != nil {
		return err
	}
	for _, m := range regexp.MustCompile(`(?m)(/.*) \(0x[0-9a-f]+\)$`).FindAllSubmatch(listing, -1) {
		if err := im.add(string(m[1]), string(m[1])); err != nil {
			return err
		}
	}
	return nil
}
