// Package apk is the format of an app's package: a zip with a manifest and a program,
// signed by APK Signature Scheme v2.
package apk

import (
	"archive/zip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"
	"unicode"
)

// The limits on a package.
const (
	maxSize     = 256 << 20
	MaxUnpacked = 512 << 20
	maxEntries  = 10_000 // files and folders
	maxPath     = 255
)

// CheckSize returns an error if a package of this many bytes is too large.
func CheckSize(size int64) error {
	if size > maxSize {
		return fmt.Errorf("the package is larger than the limit of %d MiB", maxSize>>20)
	}
	return nil
}

// Package is a package whose signature and entries have been checked.
type Package struct {
	Manifest
	// Certificates holds each signer's certificate, in DER.
	Certificates [][]byte

	files map[string]*zip.File // a folder's value is nil
}

// Open verifies a package. The bytes behind r must not change while the result is in use.
func Open(r io.ReaderAt, size int64) (*Package, error) {
	if err := CheckSize(size); err != nil {
		return nil, err
	}
	certificates, err := verify(r, size)
	if err != nil {
		return nil, err
	}
	archive, err := zip.NewReader(r, size)
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) { // index names such an entry
		return nil, err
	}
	p := &Package{Certificates: certificates}
	p.files, err = index(archive.File)
	if err != nil {
		return nil, err
	}
	p.Manifest, err = readManifest(p.files[ManifestName])
	if err != nil {
		return nil, err
	}
	if p.files[p.Program] == nil {
		return nil, fmt.Errorf("the package has no file %s, which its manifest names as the program", p.Program)
	}
	return p, nil
}

func readManifest(entry *zip.File) (Manifest, error) {
	if entry == nil {
		return Manifest{}, fmt.Errorf("the package has no file named %s", ManifestName)
	}
	r, err := entry.Open()
	if err != nil {
		return Manifest{}, fmt.Errorf("%s: %w", ManifestName, err)
	}
	defer r.Close()
	text, err := io.ReadAll(io.LimitReader(r, 1<<20)) // past ParseManifest's own limit
	if err != nil {
		return Manifest{}, fmt.Errorf("%s: %w", ManifestName, err)
	}
	return ParseManifest(ManifestName, text)
}

func index(entries []*zip.File) (map[string]*zip.File, error) {
	files, unpacked := map[string]*zip.File{}, uint64(0)
	for _, entry := range entries {
		name, folder := strings.CutSuffix(entry.Name, "/")
		if err := checkPath(name); err != nil {
			return nil, err
		}
		if !folder && !entry.Mode().IsRegular() {
			return nil, fmt.Errorf("the entry %q is a link or another special file", name)
		}
		// archive/zip refuses to yield more than this declared size.
		unpacked += min(entry.UncompressedSize64, MaxUnpacked+1)
		if unpacked > MaxUnpacked {
			return nil, fmt.Errorf("unpacked, the package is larger than the limit of %d MiB", MaxUnpacked>>20)
		}
		if folder {
			entry = nil
		}
		for ; name != "."; name, entry = path.Dir(name), nil {
			if earlier, taken := files[name]; taken && (earlier != nil || entry != nil) {
				return nil, fmt.Errorf("the package has two entries named %q", name)
			}
			files[name] = entry
		}
		if len(files) > maxEntries {
			return nil, fmt.Errorf("the package has more than the limit of %d files and folders", maxEntries)
		}
	}
	return files, nil
}

func checkPath(name string) error {
	switch {
	case len(name) > maxPath:
		return fmt.Errorf("the path %.60q... is longer than the limit of %d bytes", name, maxPath)
	case !fs.ValidPath(name) || name == "." || strings.Contains(name, `\`) ||
		strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("%q is not a plain path inside the package", name)
	}
	return nil
}

// Extract writes the package's files into an empty folder, for everybody to read. Of the modes
// in the zip it keeps only the run bit. It syncs nothing.
func (p *Package) Extract(dir string) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	for name, entry := range p.files {
		mode := fs.FileMode(0o755)
		if entry == nil {
			err = root.MkdirAll(name, mode)
		} else {
			if entry.Mode()&0o100 == 0 && name != p.Program {
				mode = 0o644
			}
			err = extractFile(root, entry)
		}
		if err == nil {
			err = root.Chmod(name, mode) // whatever the umask
		}
		if err != nil {
			return fmt.Errorf("unpack %s: %w", name, err)
		}
	}
	return nil
}

func extractFile(root *os.Root, entry *zip.File) error {
	in, err := entry.Open()
	if err != nil {
		return err
	}
	defer in.Close()
	if err := root.MkdirAll(path.Dir(entry.Name), 0o755); err != nil {
		return err
	}
	out, err := root.OpenFile(entry.Name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(out, in)
	return errors.Join(err, out.Close())
}
