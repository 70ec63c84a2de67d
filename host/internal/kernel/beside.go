package kernel

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// place is where a kernel image lies, from which its configuration and modules are looked for.
type place struct {
	dir     string
	version string // empty if unknown
}

// places are those of an image and of what it links to, each with the version in its name and then the one inside it.
type places []place

func placesOf(path string, image []byte) places {
	paths := []string{path}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		paths = append(paths, target)
	}
	var all places
	version := embeddedVersion(image)
	for _, path := range paths {
		_, suffix, _ := strings.Cut(filepath.Base(path), "-")
		if suffix != "" {
			all = append(all, place{filepath.Dir(path), suffix})
		}
		if version != "" || !leadingVersion.MatchString(suffix) {
			all = append(all, place{filepath.Dir(path), version})
		}
	}
	return all
}

var leadingVersion = regexp.MustCompile(`^\d+\.\d[\w.+~-]*`)

// embeddedVersion returns what uname -r will say, for a bzImage or an image that is not compressed.
func embeddedVersion(image []byte) string {
	const header, pointer = 0x200, 0x20e // of x86's boot protocol
	if len(image) > pointer+2 && bytes.HasPrefix(image[header+2:], []byte("HdrS")) {
		at := min(header+int(binary.LittleEndian.Uint16(image[pointer:])), len(image))
		return string(leadingVersion.Find(image[at:]))
	}
	for found := true; found; {
		_, image, found = bytes.Cut(image, []byte("Linux version "))
		if version := leadingVersion.Find(image); version != nil {
			return string(version)
		}
	}
	return ""
}

// config returns the first configuration that a package or a build tree has for the image.
func (all places) config() []byte {
	for _, p := range all {
		for _, name := range []string{"config-" + p.version, "config", ".config", "../../../.config"} {
			text, err := os.ReadFile(filepath.Join(p.dir, name))
			if err == nil && bytes.Contains(text, []byte("\nCONFIG_")) {
				return text
			}
		}
	}
	return nil
}

// modules returns the image's lib/modules/VERSION folder, or nothing.
func (all places) modules() string {
	for _, p := range all {
		// Newer packages keep the image among its modules, and the cache keeps them in a folder beside it.
		dirs := []string{p.dir, filepath.Join(p.dir, "modules")}
		for _, parent := range []string{"lib/modules", "usr/lib/modules", "modules", "."} {
			dirs = append(dirs, p.versionIn(filepath.Join(p.dir, parent)))
		}
		// One folder up may be this machine's own root, so only a known version counts there.
		if p.version != "" {
			dirs = append(dirs, filepath.Join(p.dir, "../lib/modules", p.version),
				filepath.Join(p.dir, "../usr/lib/modules", p.version))
		}
		for _, dir := range dirs {
			if holdsModules(dir) {
				return dir
			}
		}
	}
	return ""
}

// versionIn returns the folder in parent for the image's version. If that is unknown, a single candidate is taken.
func (p place) versionIn(parent string) string {
	if p.version != "" {
		return filepath.Join(parent, p.version)
	}
	entries, _ := os.ReadDir(parent) // most of the places tried do not exist
	var found []string
	for _, entry := range entries {
		dir := filepath.Join(parent, entry.Name())
		if leadingVersion.MatchString(entry.Name()) && holdsModules(dir) {
			found = append(found, dir)
		}
	}
	if len(found) != 1 {
		return ""
	}
	return found[0]
}

func holdsModules(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, orderFile))
	return dir != "" && err == nil
}
