// Package pack turns a folder into a signed app package.
package pack

import (
	"archive/zip"
	"bytes"
	"crypto"
	"crypto/x509"
	"debug/elf"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/seinit/seinit/app/apk"
	"github.com/seinit/seinit/host/internal/keys"
	"github.com/seinit/seinit/internal/config/shebang"
)

// Folder packs and signs a folder that holds a manifest and a program. It leaves out the file
// named output, so that a package made inside the folder does not enter the next one.
func Folder(dir, output string, key crypto.Signer, certificate *x509.Certificate) ([]byte, error) {
	manifestPath := filepath.Join(dir, apk.ManifestName)
	text, err := os.ReadFile(manifestPath)
	if err != nil {
		return nil, fmt.Errorf("%w; it needs the lines name=PACKAGE and program=FILE", err)
	}
	manifest, err := apk.ParseManifest(manifestPath, text)
	if err != nil {
		return nil, err
	}
	if err := checkProgram(filepath.Join(dir, manifest.Program)); err != nil {
		return nil, err
	}
	archive, err := compress(dir, output, manifest)
	if err != nil {
		return nil, err
	}
	signed, err := apk.Sign(archive, key, certificate)
	if err != nil {
		return nil, err
	}
	// Whatever pm would refuse is better found here.
	if _, err := apk.Open(bytes.NewReader(signed), int64(len(signed))); err != nil {
		return nil, fmt.Errorf("%s: %w", dir, err)
	}
	return signed, nil
}

func checkProgram(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return fmt.Errorf("the manifest's program: %w", err)
	}
	defer f.Close()
	head := make([]byte, shebang.HeadSize)
	n, _ := f.Read(head) // a short or unreadable file is no ELF either
	if interpreter, err := shebang.Interpreter(path, head[:n]); interpreter != "" || err != nil {
		return err
	}
	program, err := elf.NewFile(f)
	if err != nil {
		return fmt.Errorf("%s is neither an ELF program nor a script with a #! line", path)
	}
	if slices.ContainsFunc(program.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		return fmt.Errorf("%s needs shared libraries: link it statically (CGO_ENABLED=0, or cc -static)", path)
	}
	return nil
}

func compress(dir, output string, manifest apk.Manifest) ([]byte, error) {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	add := func(name string, mode fs.FileMode, content io.Reader) error {
		modified := time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
		header := &zip.FileHeader{Name: name, Method: zip.Deflate, Modified: modified}
		header.SetMode(mode)
		entry, err := w.CreateHeader(header)
		if err == nil {
			_, err = io.Copy(entry, content)
		}
		return err
	}
	if err := add(androidManifestName, 0o644, bytes.NewReader(androidManifest(manifest.Name))); err != nil {
		return nil, err
	}
	var unpacked int64
	previous, _ := os.Stat(output) // nil the first time
	err := fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		path := filepath.Join(dir, name)
		info, err := os.Stat(path)
		switch {
		case err != nil:
			return err
		case previous != nil && os.SameFile(info, previous):
			return nil
		case !info.Mode().IsRegular():
			return fmt.Errorf("%s is not a regular file", path)
		case strings.HasSuffix(name, keys.PrivateSuffix):
			return fmt.Errorf("%s is a private key, which must not be packed: keep it outside %s", path, dir)
		}
		// Open would say so too, but only after all of it had been compressed.
		unpacked += info.Size()
		if unpacked > apk.MaxUnpacked {
			return fmt.Errorf("%s holds more than the limit of %d MiB", dir, apk.MaxUnpacked>>20)
		}
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		defer f.Close()
		return add(name, 0o644|info.Mode()&0o111, f)
	})
	if err != nil {
		return nil, err
	}
	err = w.Close()
	return archive.Bytes(), err
}
