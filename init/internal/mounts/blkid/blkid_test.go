package blkid

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/wait"
)

// disk returns a sparse file on which a shell command has worked, as $1.
func disk(t *testing.T, command string) *os.File {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk")
	shell(t, "truncate -s 320M $1 && "+command, path)
	f, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { f.Close() })
	return f
}

func shell(t *testing.T, command, arg string) string {
	t.Helper()
	cmd := exec.CommandContext(wait.Context(t), "sh", "-c", "PATH=$PATH:/sbin; "+command, "sh", arg)
	cmd.WaitDelay = wait.Limit // a child of the shell may still hold the pipe
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, out)
	}
	return strings.TrimSpace(string(out))
}

func TestFilesystemsAreNamedAsBlkidNamesThem(t *testing.T) {
	for name, command := range map[string]string{
		"ext4":  "mke2fs -q -t ext4 -O ^has_journal -L 'a full 16 bytes.' $1",
		"f2fs":  "mkfs.f2fs -q -l données $1",
		"xfs":   "mkfs.xfs -q -L data $1",
		"btrfs": "mkfs.btrfs -q -L data $1",
		"erofs": "mkdir $1.d && mkfs.erofs $1 $1.d",
		"fat16": "mkfs.vfat -F 16 -n 'MY DATA' $1",
		"fat32": "mkfs.vfat -F 32 $1",
		"fat12": "truncate -s 1M $1 && mkfs.vfat -F 12 -n SMALL $1",
		"exfat": "mkfs.exfat -L données $1",
		// Windows changes the label in the root folder, and leaves the one in the boot sector.
		"fat32 from Windows": "mkfs.vfat -F 32 -n NEW $1 && printf OLD | dd of=$1 bs=1 seek=71 conv=notrunc",
		"swap":               "mkswap -L data $1",
	} {
		t.Run(name, func(t *testing.T) {
			f := disk(t, command)
			blkid := func(tag string) string { return shell(t, "blkid -p -o value -s "+tag+" $1", f.Name()) }
			want := ID{blkid("LABEL"), blkid("UUID")}
			if fstype, got := Filesystem(f); fstype != blkid("TYPE") || got != want {
				t.Errorf("got %s %q, want %s %q", fstype, got, blkid("TYPE"), want)
			}
		})
	}
}

func TestPartitions(t *testing.T) {
	const id = "01234567-89ab-cdef-0123-456789abcdef"
	t.Run("GPT", func(t *testing.T) {
		f := disk(t, `printf 'label: gpt\n%s3: size=1M, name="données", uuid=`+id+`\n' $1 | sfdisk -q $1`)
		if got, want := Partitions(f), []Partition{{3, ID{"données", id}}}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
	t.Run("damaged GPT", func(t *testing.T) {
		f := disk(t, `printf 'label: gpt\n,1M\n' | sfdisk -q $1 && echo | dd of=$1 bs=1 seek=1100 conv=notrunc`)
		if got := Partitions(f); got != nil {
			t.Errorf("got %v", got)
		}
	})
	t.Run("an MBR over the remains of a GPT", func(t *testing.T) {
		f := disk(t, `printf 'label: gpt\n,1M\n' | sfdisk -q $1 && truncate -s 8M $1.mbr &&
			printf 'label: dos\nlabel-id: 0x1\n,1M\n' | sfdisk -q $1.mbr && dd if=$1.mbr of=$1 count=1 conv=notrunc`)
		if got := Partitions(f); len(got) == 0 || got[0] != (Partition{1, ID{UUID: "00000001-01"}}) {
			t.Errorf("got %v", got)
		}
	})
	t.Run("MBR", func(t *testing.T) {
		f := disk(t, `printf 'label: dos\nlabel-id: 0x0a1b2c3d\n,1M\n,1M\n' | sfdisk -q $1`)
		if got := Partitions(f); !slices.Contains(got, Partition{2, ID{UUID: "0a1b2c3d-02"}}) {
			t.Errorf("got %v", got)
		}
	})
}

func TestABlankOrEmptyDiskHasNoNames(t *testing.T) {
	for _, size := range []int{0, 1 << 20} {
		blank := bytes.NewReader(make([]byte, size))
		if fstype, id := Filesystem(blank); fstype != "" || Partitions(blank) != nil {
			t.Errorf("%d bytes: got %v and %v", size, id, Partitions(blank))
		}
	}
}

func FuzzDisk(f *testing.F) {
	header := append(make([]byte, 512), "EFI PART"...)
	header[450], header[510], header[511] = 0xee, 0x55, 0xaa
	f.Add(append(append(header, make([]byte, 76)...), gptEntrySize))
	f.Add([]byte("XFSB"))
	f.Add([]byte("...EXFAT   "))
	f.Add(append(bytes.Repeat([]byte{1}, 82), "FAT32   "...))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, id := Filesystem(bytes.NewReader(data)); strings.Contains(id.Label, "\x00") {
			t.Errorf("the label %q has a NUL", id.Label)
		}
		for _, p := range Partitions(bytes.NewReader(data)) {
			if p.Number < 1 || p.Number >= maxPartitions {
				t.Errorf("the kernel has no partition %d", p.Number)
			}
		}
	})
}
