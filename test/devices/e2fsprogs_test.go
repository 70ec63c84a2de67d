package devices

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

func TestTheRealCheckerAndFormatter(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{"etc/mke2fs.conf": rig.Read(t, "/etc/mke2fs.conf")})
	rig.Write(t, filepath.Join(system, "fstab"), `
/dev/vdb  /data          ext4  noatime,errors=remount-ro  wait,check,formattable
/dev/vdc  /mnt/flagged   ext4  defaults                   wait,check,formattable
/dev/vdd  /mnt/rootless  ext4  defaults                   wait,check,formattable
/dev/vde  /mnt/headless  ext4  defaults                   wait,check,formattable
/dev/vdf  /mnt/raid      ext4  defaults                   wait,check,formattable
/dev/vdg  /mnt/cut       ext4  defaults                   wait,check,formattable
/dev/vdh  /mnt/marked    ext4  defaults                   wait
`)
	// The programs are where 'seinit add' puts them.
	args := append(rig.AddPrograms(t, "/usr/sbin/e2fsck", "/usr/sbin/mke2fs"), system)
	if err := os.MkdirAll(filepath.Join(system, "system/bin"), 0o755); err != nil {
		t.Fatal(err)
	}
	for link, program := range map[string]string{"e2fsck": "e2fsck", "mkfs.ext4": "mke2fs"} {
		if err := os.Symlink("/usr/sbin/"+program, filepath.Join(system, "system/bin", link)); err != nil {
			t.Fatal(err)
		}
	}

	const size = 8 << 20
	keep := "write " + rig.File(t, "kept", "precious\n") + " kept"
	zeros := func(n int) string { return string(make([]byte, n)) }
	others := map[string]string{
		"headless": zeros(128<<10) + rig.Read(t, ext4(t, keep))[128<<10:],
		"raid":     zeros(size-8192) + "\xfc\x4e\x2b\xa9" + zeros(8188),
	}
	headless, raid := rig.File(t, "headless", others["headless"]), rig.File(t, "raid", others["raid"])
	mark := "seinit-formatting 1\n" + zeros(4076)
	cut := others["headless"][:size-4096] + mark
	// The power was cut between the end of a format and the removal of its mark.
	marked := rig.File(t, "marked", rig.Read(t, ext4(t, keep))+mark)
	args = slices.Concat(args,
		drive(rig.File(t, "blank", zeros(size)), "10", ""),
		drive(ext4(t, keep, "sif kept links_count 7", "ssv state 3"), "11", ""),
		drive(ext4(t, keep, "clri <2>"), "12", ""),
		drive(headless, "13", ""), drive(raid, "14", ""), drive(rig.File(t, "cut", cut), "15", ""),
		drive(marked, "16", ""))
	r := rig.Guest(t, runRC+`
echo == a blank disk
getprop init.mount.data; ls -dZ /data/property; grep -c '/data ext4 rw' /proc/mounts
echo == the others
states
echo == the repairs
stat -c %h /mnt/flagged/kept; find /mnt/rootless -type f | xargs cat
echo == no denial
denials
`, args...)
	r.WantSections(t, `
== a blank disk
mounted
u:object_r:property_data_file:s0 /data/property
1
== the others
cut mounted
flagged mounted
headless corrupt
marked mounted
raid corrupt
rootless mounted
== the repairs
1
precious
== no denial
`)
	if !strings.HasSuffix(rig.Read(t, marked), zeros(4096)) {
		t.Error("a disk that may hold data is still marked for a format")
	}
	for _, disk := range []string{headless, raid} {
		if rig.Read(t, disk) != others[filepath.Base(disk)] {
			t.Errorf("%s was written to", filepath.Base(disk))
		}
	}
}
