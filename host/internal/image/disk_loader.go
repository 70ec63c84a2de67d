package image

import (
	"bytes"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"

	"github.com/seinit/seinit/host/internal/kernel"
	"github.com/seinit/seinit/host/internal/tools"
	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/layout"
)

// DiskLoader returns the initramfs of a disk: diskinit, the modules that it may need, and an empty /data.
func DiskLoader(ctx context.Context, o Options) (*Image, error) {
	program, _, err := ownProgram(o.Arch, "diskinit")
	if err != nil {
		return nil, err
	}
	im := New()
	err = errors.Join(im.WriteFile(layout.Init, program, true), im.Mkdir("/proc"), im.Mkdir("/sys"), im.Mkdir("/root"),
		im.addEmptyData(ctx))
	if err != nil || o.Modules == nil {
		return im, err
	}
	modules := Options{Arch: o.Arch, Modules: o.Modules, Drivers: kernel.VerifiedRoot}
	for _, name := range kernel.DiskModules {
		if _, err := o.Modules.Resolve(name); !errors.Is(err, kernel.ErrNoModule) {
			modules.Extra = append(modules.Extra, name)
		}
	}
	// The user may know of a controller that the list lacks. Its module is loaded if such a device is there.
	modules.Extra = append(modules.Extra, o.Load...)
	return im, im.addModules(modules)
}

// addEmptyData spares the target a formatter. meta_bg lets the kernel grow the filesystem to any size.
func (im *Image) addEmptyData(ctx context.Context) error {
	const (
		uuid     = "5e1417da-7a00-4000-8000-000000000001"
		features = "none,has_journal,ext_attr,dir_index,filetype,meta_bg,extent,64bit,flex_bg,sparse_super," +
			"large_file,huge_file,dir_nlink,extra_isize,metadata_csum"
	)
	work, err := os.MkdirTemp("", "seinit-data-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work) //nolint:errcheck // scratch files
	prepare, err := reproducibleMke2fs(work)
	if err != nil {
		return err
	}
	_, err = tools.Output(ctx, prepare, "mke2fs", "-q", "-t", "ext4", "-T", "default", "-L", "data", "-U", uuid,
		"-O", features, "-J", "size=16", "-m", "1", "-E", "root_owner=0:0,lazy_itable_init=0,nodiscard,hash_seed="+uuid,
		"-b", strconv.Itoa(blockSize), "-I", strconv.Itoa(inodeSize), "-N", "8192",
		"disk", strconv.Itoa(bootdisk.EmptyDataSize/blockSize))
	if err != nil {
		return err
	}
	disk, err := os.ReadFile(filepath.Join(work, "disk"))
	zeros := make([]byte, blockSize)
	for offset := 0; offset < len(disk) && err == nil; offset += blockSize {
		if block := disk[offset:][:blockSize]; !bytes.Equal(block, zeros) {
			err = im.WriteFile(bootdisk.EmptyData+"/"+strconv.Itoa(offset), bytes.Clone(block), false)
		}
	}
	return err
}

// reproducibleMke2fs prepares commands of e2fsprogs to run in work, with no mark of the host's clock or mke2fs.conf.
func reproducibleMke2fs(work string) (prepare func(*exec.Cmd), err error) {
	const config = "[fs_types]\next4 = {\nfeatures = ext_attr\n}\n"
	return func(cmd *exec.Cmd) {
		cmd.Dir = work
		cmd.Env = []string{"MKE2FS_CONFIG=mke2fs.conf", "E2FSPROGS_FAKE_TIME=1", "LC_ALL=C", "DEBUGFS_PAGER=__none__"}
	}, os.WriteFile(filepath.Join(work, "mke2fs.conf"), []byte(config), 0o600)
}
