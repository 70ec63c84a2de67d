package image

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/tools"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/attributes"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/textfile"
)

const (
	blockSize = 4096
	inodeSize = 256
	// maxCommand is below the length at which debugfs splits a line.
	maxCommand = 8000
	lostFound  = "/lost+found"
)

// WriteExt4 writes the image as a filesystem with no journal, on which each file has the label
// that the image's own file_contexts gives it. debugfs fills it, which takes no privilege.
func (im *Image) WriteExt4(ctx context.Context, w io.Writer) error {
	work, err := os.MkdirTemp("", "seinit-ext4-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work) //nolint:errcheck // scratch files
	labels, err := im.labels()
	if err != nil {
		return err
	}
	script, err := im.debugfsScript(work, labels)
	if err != nil {
		return err
	}
	sum := sha256.New()
	if err := im.WriteInitramfs(sum); err != nil {
		return err
	}
	id := sum.Sum(nil)
	uuid := fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:16])

	prepare, err := reproducibleMke2fs(work)
	if err != nil {
		return err
	}
	var said bytes.Buffer
	blocks, inodes := im.ext4Size(labels)
	_, err = tools.Output(ctx, prepare, "mke2fs",
		"-q", "-t", "ext4", "-T", "default", "-L", "system", "-U", uuid, "-m", "0",
		"-O", "none,ext_attr,extent,filetype,sparse_super,large_file,flex_bg,dir_nlink,extra_isize,metadata_csum",
		"-E", "root_owner=0:0,lazy_itable_init=0,nodiscard,hash_seed="+uuid,
		"-b", strconv.Itoa(blockSize), "-I", strconv.Itoa(inodeSize), "-N", strconv.Itoa(inodes),
		"disk", strconv.Itoa(blocks))
	if err != nil {
		return err
	}
	_, err = tools.Output(ctx, func(cmd *exec.Cmd) {
		prepare(cmd)
		cmd.Stdin, cmd.Stderr = strings.NewReader(script), &said
	}, "debugfs", "-w", "-f", "-", "disk")
	// debugfs exits with 0 whatever fails. Its first line is its version.
	if _, complaints, _ := strings.Cut(said.String(), "\n"); complaints != "" {
		return fmt.Errorf("debugfs could not fill the image: %.500s", strings.TrimSpace(complaints))
	} else if err != nil {
		return err
	}
	disk, err := os.Open(filepath.Join(work, "disk"))
	if err != nil {
		return err
	}
	defer disk.Close()
	_, err = io.Copy(w, disk)
	return err
}

func (im *Image) ext4Size(labels map[string]string) (blocks, inodes int) {
	inodes = len(im.entries) + 64
	overhead := inodes * inodeSize
	for name, e := range im.entries {
		overhead += 2 * (len(path.Base(name)) + 12) // its line in a folder
		const inline = 60                           // a shorter link or label fits in the inode
		if e.is(unix.S_IFDIR) || e.is(unix.S_IFREG) || len(e.data) >= inline {
			blocks += len(e.data)/blockSize + 1
		}
		if len(labels[name]) >= inline || e.capabilities != 0 {
			blocks++
		}
	}
	blocks += overhead / blockSize
	return blocks + blocks/50 + 256, inodes
}

// debugfsScript returns the commands that fill the filesystem, and writes to work the files that they read.
func (im *Image) debugfsScript(work string, labels map[string]string) (string, error) {
	quote := func(s string) string { return `"` + strings.ReplaceAll(s, `"`, `""`) + `"` }
	var script strings.Builder
	inputs := map[string][]byte{}
	labelFiles := map[string]string{}
	label := func(name string) {
		context := labels[name]
		attribute, value := selinux.LabelAttribute(context)
		if labelFiles[context] == "" {
			labelFiles[context] = "label" + strconv.Itoa(len(labelFiles))
			inputs[labelFiles[context]] = value
		}
		fmt.Fprintf(&script, "ea_set -f %s %s %s\n", labelFiles[context], quote(name), attribute)
	}
	label("/")
	label(lostFound)
	for name, e := range im.sorted() {
		words := name
		if e.is(unix.S_IFLNK) {
			words += string(e.data)
		}
		if strings.ContainsAny(words, "\r\n") || len(quote(words)) > maxCommand {
			return "", fmt.Errorf("%.200q cannot go into an ext4 image: "+
				"its name or target is too long or holds a line break", name)
		}
		if name == lostFound {
			continue
		}
		switch dir, base := path.Split(name); e.mode & unix.S_IFMT {
		case unix.S_IFDIR:
			fmt.Fprintf(&script, "mkdir %s\n", quote(name))
		case unix.S_IFLNK:
			fmt.Fprintf(&script, "symlink %s %s\n", quote(name), quote(string(e.data)))
		case unix.S_IFCHR:
			fmt.Fprintf(&script, "cd %s\nmknod %s c %d %d\ncd /\n", quote(dir), quote(base), e.major, e.minor)
		default:
			input := "file" + strconv.Itoa(len(inputs))
			inputs[input] = e.data
			fmt.Fprintf(&script, "write %s %s\n", input, quote(name))
		}
		fmt.Fprintf(&script, "sif %s mode 0%o\n", quote(name), e.mode)
		if e.uid != 0 || e.gid != 0 {
			fmt.Fprintf(&script, "sif %s uid %d\nsif %[1]s gid %[3]d\n", quote(name), e.uid, e.gid)
		}
		if e.capabilities != 0 {
			input := "capabilities" + strconv.Itoa(len(inputs))
			inputs[input] = attributes.CapabilityValue(e.capabilities)
			fmt.Fprintf(&script, "ea_set -f %s %s %s\n", input, quote(name), attributes.CapabilityName)
		}
		label(name)
	}
	for name, data := range inputs {
		if err := os.WriteFile(filepath.Join(work, name), data, 0o600); err != nil {
			return "", err
		}
	}
	return script.String(), nil
}

// labels returns the context of each path. What no rule labels gets the label of the root, as on an initramfs.
func (im *Image) labels() (map[string]string, error) {
	file, _ := im.Open(layout.FileContexts)
	text, err := textfile.Decode(layout.FileContexts, file.Data)
	if err != nil {
		return nil, err
	}
	rules, err := filecon.Parse(text)
	if err != nil {
		return nil, err
	}
	root, ok := rules.Lookup("/", filecon.Dir)
	if !ok {
		return nil, fmt.Errorf("%s gives / no label, and the root of an ext4 image needs one", layout.FileContexts)
	}
	entries := maps.Clone(im.entries)
	entries[lostFound] = &entry{mode: unix.S_IFDIR}
	labels := map[string]string{"/": root}
	for name, e := range entries {
		labels[name], ok = rules.Lookup(name, filecon.KindOf(e.fileMode()))
		if !ok {
			labels[name] = root
		}
	}
	return labels, nil
}
