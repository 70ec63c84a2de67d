package packages

import (
	"bytes"
	"cmp"
	"maps"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/internal/config/layout"
)

// fileSet holds files by their paths.
type fileSet map[string]File

// Derived returns the files that a Debian system would have besides those of the packages, sorted by path.
func Derived(packages []Package, a arch.Arch) []File {
	all, shipped := fileSet{}, map[string]bool{}
	var alternatives []alternative
	for _, p := range packages {
		alternatives = append(alternatives, p.alternatives...)
		for _, f := range p.Files {
			all[f.Path], shipped[f.Path] = f, true
		}
	}
	slices.SortStableFunc(alternatives, func(a, b alternative) int { return cmp.Compare(b.priority, a.priority) })
	for _, candidate := range alternatives {
		all.link(candidate.link.Path, string(candidate.link.Data))
	}
	all.linkLibraries(a)
	all.bundleCertificates()
	all.linkUnmerged()
	// Scripts name these in their first line.
	for _, name := range []string{"awk", "env", "sh"} {
		all.link("/usr/bin/"+name, layout.Bin+"/"+name)
	}
	return slices.DeleteFunc(all.sorted(), func(f File) bool { return shipped[f.Path] })
}

func (s fileSet) sorted() []File {
	return slices.SortedFunc(maps.Values(s), func(a, b File) int { return strings.Compare(a.Path, b.Path) })
}

// link adds a link unless its name is taken.
func (s fileSet) link(name, target string) {
	if _, taken := s[name]; !taken {
		s[name] = File{name, unix.S_IFLNK | 0o777, []byte(target)}
	}
}

// linkUnmerged lets each file be found under its name from before /usr was merged, and each program on the PATH.
// One link for a whole folder will not do: an image has files of its own in /bin and /lib.
func (s fileSet) linkUnmerged() {
	for _, f := range s.sorted() {
		dir, base := path.Split(f.Path)
		if (dir == "/usr/bin/" || dir == "/usr/sbin/") && !f.is(unix.S_IFDIR) {
			s.link(layout.Bin+"/"+base, f.Path)
		}
		hasOldName := slices.Contains([]string{"/usr/sbin/", "/usr/lib/", "/usr/lib32/", "/usr/lib64/"}, dir)
		if hasOldName && base != "modules" {
			s.link(strings.TrimPrefix(f.Path, "/usr"), f.Path)
		}
	}
}

// linkLibraries stands in for ldconfig, without whose cache the loader knows only its built-in folders.
func (s fileSet) linkLibraries(a arch.Arch) {
	files := s.sorted()
	var dirs []string
	for _, f := range files {
		if path.Dir(f.Path) == "/etc/ld.so.conf.d" {
			for _, word := range slices.Concat(commands(string(f.Data))...) {
				dirs = append(dirs, merged(word))
			}
		}
	}
	for _, f := range files {
		if strings.Contains(path.Base(f.Path), ".so") && slices.Contains(dirs, path.Dir(f.Path)) {
			s.link(path.Join("/usr/lib", a.Triplet, path.Base(f.Path)), f.Path)
		}
	}
}

// bundleCertificates stands in for update-ca-certificates.
func (s fileSet) bundleCertificates() {
	const name = "/etc/ssl/certs/ca-certificates.crt"
	var bundle []byte
	for _, f := range s.sorted() {
		isCertificate := strings.HasPrefix(f.Path, "/usr/share/ca-certificates/") && path.Ext(f.Path) == ".crt"
		if isCertificate && f.is(unix.S_IFREG) {
			bundle = append(append(bundle, bytes.TrimSpace(f.Data)...), '\n')
		}
	}
	if bundle != nil {
		s[name] = File{name, unix.S_IFREG | 0o644, bundle}
	}
}
