package devices

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// bootWithData boots with a second disk as /data, which the host does not inspect as it would --data.
// An empty path leaves the disk out.
func bootWithData(t *testing.T, path, options, script string) rig.Result {
	t.Helper()
	system := rig.System(t, nil)
	rig.Replace(t, system+"/fstab", "/dev/vda", "/dev/vdb")
	args := []string{system}
	if path != "" {
		args = append(args, drive(path, "10", options)...)
	}
	return rig.Guest(t, prelude+script, args...)
}

func TestSoakBootWithBadData(t *testing.T) {
	t.Parallel()
	full := func(t *testing.T) string {
		return ext4(t, "write "+rig.File(t, "filler", strings.Repeat("x", 8<<20))+" filler")
	}
	foreign := func(t *testing.T) string { return rig.File(t, "disk", strings.Repeat("precious", 1<<17)) }
	for name, c := range map[string]struct {
		disk                 func(*testing.T) string
		options, state, says string
		untouched            bool
	}{
		"missing": {func(*testing.T) string { return "" }, "",
			"missing", "/data is missing: there is no device /dev/vdb", false},
		"full": {full, "", "full", "/data is full", false},
		"write-protected": {func(t *testing.T) string { return ext4(t) }, ",readonly=on",
			"read-only", "/data is read-only", true},
		"no superblock": {foreign, "",
			"corrupt", "/data is corrupt: /dev/vdb holds no sound ext4 filesystem", true},
		"known damage": {func(t *testing.T) string { return ext4(t, "ssv state 3") }, "",
			"corrupt", "/data is corrupt, and is mounted read-only", true},
		"hidden damage": {func(t *testing.T) string { return ext4(t, "mkdir property", "clri property") }, "",
			"corrupt", "/data is corrupt: the kernel found damage", false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			disk, before := c.disk(t), ""
			if c.untouched {
				before = rig.Read(t, disk)
			}
			r := bootWithData(t, disk, c.options, `
await sh -c '[ $(getprop init.mount.data) != mounted ]'
getprop init.mount.data; getprop sys.boot_completed; getenforce
setprop debug.a works; getprop debug.a
setprop persist.sys.a lost 2>/dev/null || echo "refused [$(getprop persist.sys.a)]"
`)
			r.Want(t, c.state+"\n1\nEnforcing\nworks\nrefused []")
			rig.Contains(t, r.Console, c.says)
			if c.untouched && rig.Read(t, disk) != before {
				t.Error("the disk was written to")
			}
		})
	}
}

// Whatever the damage, the boot completes, and a set that cannot be saved has a state that explains it.
func TestSoakBootWithRandomDamage(t *testing.T) {
	t.Parallel()
	rounds := uint64(1)
	if os.Getenv("SEINIT_SOAK") == "1" {
		rounds = 20
	}
	for seed := range rounds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			sound := ext4(t, "mkdir property", "mkdir security", "mkdir security/current", "mkdir local")
			disk := []byte(rig.Read(t, sound))
			random := rand.New(rand.NewPCG(seed, 1))
			for range 1 << (2 + seed%8) {
				// The descriptors, bitmaps, folders and inodes of so small a disk are all near its start.
				disk[1024+random.IntN(128<<10)] ^= byte(1 + random.IntN(255))
			}
			bootWithData(t, rig.File(t, "disk", string(disk)), "", `
getprop sys.boot_completed
setprop persist.sys.a 1 2>/dev/null || await sh -c '[ $(getprop init.mount.data) = corrupt ]'
`).Want(t, "1")
		})
	}
}
