// Package imagefile reads files back out of an image that seinit wrote.
package imagefile

import (
	"archive/tar"
	"bufio"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"

	"github.com/cavaliergopher/cpio"

	"github.com/seinit/seinit/host/internal/disk"
	"github.com/seinit/seinit/host/internal/tools"
	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/sys/bounded"
)

// maxFile bounds each file that is read.
const maxFile = 64 << 20

// Files holds the contents of files by name.
type Files map[string][]byte

// ErrNotImage says that a file has none of the formats that seinit writes.
var ErrNotImage = errors.New("not an image")

// Read returns those of the named files that lie at the root of an initramfs, ext4 image, disk or OCI archive.
func Read(ctx context.Context, image string, names []string) (Files, error) {
	f, err := os.Open(image)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	files, err := readArchive(f, names)
	if errors.Is(err, ErrNotImage) && disk.IsExt4(f) {
		files, err = readExt4(ctx, f, 0, names)
	} else if errors.Is(err, ErrNotImage) && disk.IsGPT(f) {
		files, err = readDisk(ctx, f, names)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: cannot read the image: %w", image, err)
	}
	return files, nil
}

func readArchive(r io.Reader, names []string) (Files, error) {
	in := bufio.NewReader(r)
	if hasMagic(in, 0, "\x1f\x8b\x08") {
		unpacked, err := gzip.NewReader(in)
		if err != nil {
			return nil, err
		}
		in = bufio.NewReader(unpacked)
	}
	switch {
	case hasMagic(in, 0, "070701"):
		return readInitramfs(in, names)
	case isTar(in):
		return readOCI(in, names)
	}
	return nil, ErrNotImage
}

func hasMagic(in *bufio.Reader, offset int, magic string) bool {
	start, err := in.Peek(offset + len(magic))
	return err == nil && string(start[offset:]) == magic
}

func isTar(in *bufio.Reader) bool { return hasMagic(in, 257, "ustar") }

// keep reads one member of an archive, if it is wanted.
func (files Files) keep(names []string, m member) error {
	name := path.Clean("/" + m.name)[1:]
	if !slices.Contains(names, name) {
		return nil
	}
	if m.size < 0 || m.size > maxFile {
		return tooLarge(name)
	}
	files[name] = make([]byte, m.size)
	if _, err := io.ReadFull(m.content, files[name]); err != nil {
		return fmt.Errorf("its %s is cut short: %w", name, err)
	}
	return nil
}

func tooLarge(name string) error {
	return fmt.Errorf("its %s is larger than the limit of %d MiB", name, maxFile>>20)
}

// member is one file of an archive.
type member struct {
	name    string
	size    int64
	content io.Reader
}

func readInitramfs(r io.Reader, names []string) (Files, error) {
	files := Files{}
	archive := cpio.NewReader(r)
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return files, nil
		}
		if err == nil {
			err = files.keep(names, member{header.Name, header.Size, archive})
		}
		if err != nil {
			return nil, err
		}
	}
}

// readOCI looks into each blob that is a tar archive. An image from seinit has one such layer.
func readOCI(r io.Reader, names []string) (Files, error) {
	files := Files{}
	err := eachMember(r, func(blob member) error {
		layer := bufio.NewReader(blob.content)
		if !strings.HasPrefix(blob.name, "blobs/") || !isTar(layer) {
			return nil
		}
		return eachMember(layer, func(m member) error { return files.keep(names, m) })
	})
	return files, err
}

func eachMember(r io.Reader, visit func(member) error) error {
	archive := tar.NewReader(r)
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = visit(member{header.Name, header.Size, archive})
		}
		if err != nil {
			return err
		}
	}
}

// readDisk reads the first slot, which is what a new disk boots.
func readDisk(ctx context.Context, image *os.File, names []string) (Files, error) {
	offset, err := disk.Offset(image, bootdisk.SystemA)
	if err != nil {
		return nil, err
	}
	return readExt4(ctx, image, offset, names)
}

func readExt4(ctx context.Context, image *os.File, offset int64, names []string) (Files, error) {
	files := Files{}
	for _, name := range names {
		// debugfs would take a ? in the image's name for the start of options, and it exits with 0 after an error.
		var said strings.Builder
		data := bounded.Buffer{Limit: maxFile}
		prepare := func(cmd *exec.Cmd) {
			cmd.ExtraFiles = []*os.File{image}
			cmd.Stdout, cmd.Stderr = &data, &said
		}
		_, err := tools.Output(ctx, prepare, "debugfs", "-R", "cat /"+name, fmt.Sprint("/dev/fd/3?offset=", offset))
		if data.Overflowed {
			return nil, tooLarge(name)
		}
		if err != nil {
			return nil, err
		}
		_, complaint, _ := strings.Cut(strings.TrimSpace(said.String()), "\n") // the first line is its version
		switch {
		case complaint == "":
			files[name] = data.Bytes()
		case !strings.Contains(complaint, "File not found"):
			return nil, errors.New(complaint)
		}
	}
	return files, nil
}
