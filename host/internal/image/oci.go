package image

import (
	"archive/tar"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"time"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/types"
	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/attributes"
)

var epoch = time.Unix(0, 0).UTC()

// WriteOCI writes the image as an OCI layout in a tar archive, under a name such as localhost/seinit:latest.
func (im *Image) WriteOCI(w io.Writer, a arch.Arch, name string) error {
	var layer bytes.Buffer
	if err := im.writeTar(&layer); err != nil {
		return err
	}
	archive := New()
	clear(archive.entries)
	var errs []error
	marshal := func(value any) []byte {
		data, err := json.Marshal(value)
		errs = append(errs, err)
		return data
	}
	pathOf := func(blob v1.Descriptor) string { return "blobs/sha256/" + blob.Digest.Hex }
	addBlob := func(kind types.MediaType, data []byte) v1.Descriptor {
		digest, size, err := v1.SHA256(bytes.NewReader(data))
		blob := v1.Descriptor{MediaType: kind, Digest: digest, Size: size}
		errs = append(errs, err, archive.WriteFile(pathOf(blob), data, false))
		return blob
	}

	platform := v1.Platform{OS: "linux", Architecture: a.Name}
	if a.Name == "arm" {
		platform.Variant = "v7"
	}
	files := addBlob(types.OCIUncompressedLayer, layer.Bytes())
	config := addBlob(types.OCIConfigJSON, marshal(v1.ConfigFile{
		OS: platform.OS, Architecture: platform.Architecture, Variant: platform.Variant,
		Created: v1.Time{Time: epoch},
		History: []v1.History{{Created: v1.Time{Time: epoch}, CreatedBy: "seinit image"}},
		RootFS:  v1.RootFS{Type: "layers", DiffIDs: []v1.Hash{files.Digest}},
		Config: v1.Config{
			Entrypoint: []string{layout.Init}, WorkingDir: "/", StopSignal: "SIGTERM",
			Env: []string{"PATH=" + layout.Bin, "container=oci"},
		},
	}))
	manifest := addBlob(types.OCIManifestSchema1, marshal(v1.Manifest{
		SchemaVersion: 2, MediaType: types.OCIManifestSchema1, Config: config, Layers: []v1.Descriptor{files},
	}))
	manifest.Platform = &platform
	manifest.Annotations = map[string]string{
		"org.opencontainers.image.ref.name": name, "io.containerd.image.name": name,
	}
	for file, value := range map[string]any{
		"oci-layout": map[string]string{"imageLayoutVersion": "1.0.0"},
		"index.json": v1.IndexManifest{
			SchemaVersion: 2, MediaType: types.OCIImageIndex, Manifests: []v1.Descriptor{manifest},
		},
		// Docker before version 25 reads only this.
		"manifest.json": []map[string]any{
			{"Config": pathOf(config), "RepoTags": []string{name}, "Layers": []string{pathOf(files)}},
		},
	} {
		data := marshal(value)
		errs = append(errs, archive.WriteFile(file, data, false))
	}
	if err := errors.Join(errs...); err != nil {
		return err
	}
	return archive.writeTar(w)
}

// writeTar leaves out devices: a runtime brings its own /dev, and one without root cannot make them.
func (im *Image) writeTar(w io.Writer) error {
	archive := tar.NewWriter(w)
	for name, e := range im.sorted() {
		header := &tar.Header{Name: strings.TrimPrefix(name, "/"), Mode: int64(e.mode &^ unix.S_IFMT), ModTime: epoch}
		header.Uid, header.Gid = int(e.uid), int(e.gid)
		if e.capabilities != 0 {
			value := attributes.CapabilityValue(e.capabilities)
			header.PAXRecords = map[string]string{"SCHILY.xattr." + attributes.CapabilityName: string(value)}
		}
		switch e.mode & unix.S_IFMT {
		case unix.S_IFDIR:
			header.Typeflag, header.Name = tar.TypeDir, header.Name+"/"
		case unix.S_IFLNK:
			header.Typeflag, header.Linkname = tar.TypeSymlink, string(e.data)
		case unix.S_IFREG:
			header.Typeflag, header.Size = tar.TypeReg, int64(len(e.data))
		default:
			continue
		}
		if err := archive.WriteHeader(header); err != nil {
			return err
		}
		if _, err := archive.Write(e.data[:header.Size]); err != nil {
			return err
		}
	}
	return archive.Close()
}
