package image

import (
	"bytes"
	"debug/elf"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/textfile"
)

// verifyPrograms reports the user's programs and libraries that could not run on the target.
func (im *Image) verifyPrograms(a arch.Arch) textfile.Problems {
	var problems textfile.Problems
	byName := im.Linker(a).byName
	for name, e := range im.sorted() {
		// Firmware is ELF too, for some other processor, but is neither runnable nor named as a library.
		isCode := e.mode&0o111 != 0 || strings.HasSuffix(name, ".so") || strings.Contains(path.Base(name), ".so.")
		if e.origin == "" || !e.is(unix.S_IFREG) || !isCode || !bytes.HasPrefix(e.data, []byte(elf.ELFMAG)) {
			continue
		}
		pos := textfile.Pos{File: e.origin}
		f, err := elf.NewFile(bytes.NewReader(e.data))
		if err != nil {
			problems.Errorf(pos, "%s is a damaged ELF file: %v", name, err)
			continue
		}
		if f.Machine != a.Machine || f.Class != a.Class {
			problems.Errorf(pos, "%s is built for %s, but the system is for %s: rebuild it, or see --arch",
				name, describe(f, a), a.Name)
			continue
		}
		const advice = "put it into the system, as 'seinit add' does with a package, or link the program statically"
		if loader := interpreter(f); loader != "" && !im.lookup(loader).is(unix.S_IFREG) {
			problems.Errorf(pos, "%s needs the dynamic loader %s, which is not in the image: %s", name, loader, advice)
		}
		needed, err := f.ImportedLibraries()
		problems.Add(pos, err)
		dirs := libraryPath(f, name, a)
		for _, library := range needed {
			isIn := func(dir string) bool { return im.lookup(dir + "/" + library).is(unix.S_IFREG) }
			found := path.IsAbs(library) && isIn("") || slices.ContainsFunc(dirs, isIn)
			if elsewhere := byName[library]; !found && im.lookup(elsewhere).is(unix.S_IFREG) {
				problems.Warnf(pos, "%s needs the shared library %s, which is only at %s: move it to /lib, "+
					"or set LD_LIBRARY_PATH", name, library, elsewhere)
			} else if !found {
				problems.Errorf(pos, "%s needs the shared library %s, which is not in the image: %s",
					name, library, advice)
			}
		}
	}
	return problems
}

func describe(f *elf.File, target arch.Arch) string {
	if f.Machine == target.Machine {
		return fmt.Sprintf("%s with %s", target.Name, f.Class)
	}
	return arch.NameOf(f.Machine)
}

// interpreter returns the dynamic loader of a program, or nothing for a static one.
func interpreter(f *elf.File) string {
	for _, segment := range f.Progs {
		if segment.Type == elf.PT_INTERP {
			name, _ := io.ReadAll(io.LimitReader(segment.Open(), unix.PathMax)) // what is cut short is not found
			return strings.TrimRight(string(name), "\x00")
		}
	}
	return ""
}

// libraryPath lists where the loaders of glibc, musl and bionic look without being told.
func libraryPath(f *elf.File, name string, a arch.Arch) []string {
	dirs := []string{"/lib/" + a.Triplet, "/usr/lib/" + a.Triplet, "/lib", "/usr/lib", "/lib64", "/usr/lib64"}
	if strings.HasPrefix(interpreter(f), "/system/") {
		dirs = []string{"/system/lib", "/system/lib64", "/vendor/lib", "/vendor/lib64"}
	}
	origin := strings.NewReplacer("$ORIGIN", path.Dir(name), "${ORIGIN}", path.Dir(name))
	for _, tag := range []elf.DynTag{elf.DT_RUNPATH, elf.DT_RPATH} {
		lists, _ := f.DynString(tag) // a damaged section has been reported
		for _, list := range lists {
			dirs = append(dirs, strings.Split(origin.Replace(list), ":")...)
		}
	}
	return dirs
}
