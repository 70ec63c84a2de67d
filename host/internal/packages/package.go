package packages

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/host/internal/tree"
)

// Package is what an image takes from a Debian package.
type Package struct {
	debian.Pin
	Files []File
	// SetID names the programs that have lost their setuid or setgid bit.
	SetID []string
	// Accounts are those that installing the package would have made, without their numbers.
	Accounts []tree.Account

	alternatives []alternative
}

// File is a file, folder or link. It belongs to root.
type File struct {
	Path string
	Mode uint32 // as in stat, with the type
	Data []byte // of a file, or the target of a link
}

func (f File) is(kind uint32) bool { return f.Mode&unix.S_IFMT == kind }

var (
	documentation = regexp.MustCompile(
		`^/usr/share/(doc|doc-base|man|info|help|gtk-doc|lintian|bug|menu|postgresql/[^/]+/man)(/|$)`)
	// A package's folder of documents may be a link to another's, which then has the copyright file of both.
	copyright = regexp.MustCompile(`^/usr/share/doc/[^/]+(/copyright)?$`)
	otherInit = regexp.MustCompile(`^/(etc/(init|init\.d|rc.\.d|insserv\.conf\.d|systemd|sv|runit|tmpfiles\.d)` +
		`|usr/lib/(systemd|tmpfiles\.d|sysusers\.d)|usr/share/runit|usr/sbin/init)(/|$)`)
)

func shipped(name string) bool {
	return copyright.MatchString(name) || !documentation.MatchString(name) && !otherInit.MatchString(name)
}

// merged returns the place of a path on a Debian whose /usr is merged.
func merged(name string) string {
	name = path.Join("/", name)
	switch top := topOf(name); {
	case slices.Contains([]string{"bin", "sbin", "lib", "lib32", "lib64"}, top):
		return "/usr" + name
	case strings.HasPrefix(name+"/", "/var/run/"):
		return strings.TrimPrefix(name, "/var")
	case strings.HasPrefix(name+"/", "/var/lock/"):
		return "/run" + strings.TrimPrefix(name, "/var/lock")
	}
	return name
}

func topOf(name string) string {
	top, _, _ := strings.Cut(name[1:], "/")
	return top
}

// link returns a symbolic link, and false for one that merging /usr turns into its own target.
// A link that leaves its top folder becomes absolute, since /etc, /bin and /lib lie deeper in an image.
func link(name, target string) (File, bool) {
	name = path.Join("/", name)
	reached := path.Join(path.Dir(name), target)
	if path.IsAbs(target) {
		reached = path.Clean(target)
	}
	if path.IsAbs(target) || topOf(reached) != topOf(name) {
		target = merged(reached)
	}
	return File{merged(name), unix.S_IFLNK | 0o777, []byte(target)}, merged(name) != merged(reached)
}

// eachMember calls visit for each member of a tar archive. The data is part of the archive, not a copy.
func eachMember(archive []byte, visit func(h *tar.Header, data []byte)) error {
	rest := bytes.NewReader(archive)
	for members := tar.NewReader(rest); ; {
		h, err := members.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		data := archive[len(archive)-rest.Len():]
		switch {
		case h.Typeflag != tar.TypeReg:
			visit(h, nil)
		case h.Size <= int64(len(data)):
			visit(h, data[:h.Size:h.Size])
		default:
			return fmt.Errorf("%.200q is cut off", h.Name)
		}
	}
}

func read(deb debian.Deb) (Package, error) {
	p := Package{Pin: deb.Pin}
	regular := map[string]File{} // those too that are not shipped
	err := eachMember(deb.Data, func(h *tar.Header, data []byte) {
		// The owner becomes root, so a group that could write has no reason to any more.
		f, wanted := File{merged(h.Name), uint32(h.Mode) & 0o755, data}, true
		switch h.Typeflag {
		case tar.TypeDir:
			f.Mode |= unix.S_IFDIR | 0o700
			if h.Mode&unix.S_ISVTX != 0 {
				f.Mode |= uint32(h.Mode) & 0o1777
			}
		case tar.TypeSymlink:
			f, wanted = link(h.Name, h.Linkname)
		case tar.TypeReg, tar.TypeLink:
			f.Mode |= unix.S_IFREG
			if h.Typeflag == tar.TypeLink { // each name gets a copy, and so a label of its own
				f.Data = regular[merged(h.Linkname)].Data
			}
			regular[f.Path] = f
			if h.Mode&(unix.S_ISUID|unix.S_ISGID) != 0 {
				p.SetID = append(p.SetID, f.Path)
			}
			p.noteAccounts(f)
		default:
			wanted = false
		}
		if wanted {
			p.add(f)
		}
	})
	if err != nil {
		return p, err
	}
	return p, eachMember(deb.Control, func(h *tar.Header, data []byte) {
		if name := path.Clean(h.Name); name == "preinst" || name == "postinst" {
			p.readScript(string(data), regular)
		}
	})
}

func (p *Package) add(f File) {
	if f.Path != "/" && shipped(f.Path) {
		p.Files = append(p.Files, f)
	}
}
