package labels

import (
	"fmt"
	"hash/crc32"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/test/internal/rig"
)

// androidRules returns Android's rules with types of the default policy. Each shift gives every rule another.
func androidRules(b *testing.B, shift int) string {
	rules, err := filecon.Load(corpus.Path(b, "android-15/file_contexts"))
	if err != nil {
		b.Fatal(err)
	}
	types := []string{"system_data_file", "apk_data_file", "shell_data_file", "property_data_file"}
	var text strings.Builder
	for _, rule := range rules.All() {
		if rule.Context != filecon.None {
			hash := int(crc32.ChecksumIEEE([]byte(rule.Context)) >> 1)
			rule.Context = "u:object_r:" + types[(hash+shift)%len(types)] + ":s0"
		}
		fmt.Fprintln(&text, rule.Pattern, rule.Kind, rule.Context)
	}
	return rig.File(b, "file_contexts", text.String())
}

// largeDisk returns a /data with 100,000 files, a hundred to a folder, under ten of Android's folders in /data/misc.
func largeDisk(b *testing.B) string {
	root, disk := b.TempDir(), filepath.Join(b.TempDir(), "data.img")
	for _, area := range strings.Fields("adb apexdata audio bluetooth camera keystore logd trace user wifi") {
		for folder := range 100 {
			dir := fmt.Sprintf("%s/misc/%s/group%d/folder%d", root, area, folder/10, folder%10)
			rig.Write(b, dir+"/index", "")
			for file := range 99 {
				if err := os.WriteFile(fmt.Sprintf("%s/record-%d.db", dir, file), nil, 0o644); err != nil {
					b.Fatal(err)
				}
			}
		}
	}
	rig.Run(b, exec.Command("/sbin/mke2fs", "-q", "-t", "ext4", "-b", "4096", "-I", "256",
		"-N", "110000", "-d", root, disk, "256M")).OK(b)
	return disk
}

// Every run but "again" changes every label, on a tree that is already in the page cache.
const relabelScript = `set -e
ours() { echo $1 $(probe time restorecon -R --contexts $2 $3); }
theirs() { echo setfiles $(probe time /sbin/setfiles -F -T $1 $2 /data/misc); }
ours warm /fc0 /data/misc
echo labels $(probe sum /data/misc)
theirs 1 /fc1
ours large /fc2 /data/misc
ours again /fc2 /data/misc
theirs 2 /fc0
echo labels $(probe sum /data/misc)
ours large /fc1 /data/misc
for n in 0 2 0; do ours small /fc$n /data/misc/wifi; done
`

func BenchmarkRelabel(b *testing.B) {
	args := append(addProbe(b), "--timeout", "30m")
	for shift := range 3 {
		args = append(args, "--add", fmt.Sprintf("%s:/fc%d", androidRules(b, shift), shift))
	}
	out := rig.Guest(b, relabelScript, append(args, "--data", largeDisk(b))...).OK(b)
	b.Log(strings.ReplaceAll(out.Stdout, "\n", "; "))

	var sums []string
	ns, kib := map[string]float64{}, map[string]float64{} // the best time, and the most memory
	for line := range strings.Lines(out.Stdout) {
		words := strings.Fields(line)
		if words[0] == "labels" {
			sums = append(sums, words[1])
			continue
		}
		if len(words) != 3 {
			b.Fatalf("%s failed:\n%s", words[0], out)
		}
		time, _ := strconv.ParseFloat(words[1], 64)
		memory, _ := strconv.ParseFloat(words[2], 64)
		if best := ns[words[0]]; best == 0 || time < best {
			ns[words[0]] = time
		}
		kib[words[0]] = max(kib[words[0]], memory)
	}
	if len(sums) != 2 || sums[0] != sums[1] || !strings.HasPrefix(sums[0], "101111:") {
		b.Fatalf("the labels are not those of setfiles: %v", sums)
	}
	const peer, tenth = "setfiles at its best thread count", "a tenth of the tree"
	for _, r := range []ratio.Result{
		{
			Work: "Relabelling 100,000 files", Peer: peer, Unit: "ns",
			Ours: ns["large"], Theirs: ns["setfiles"], FasterBy: 3,
		},
		{
			Work: "Relabelling them again", Peer: peer, Unit: "ns",
			Ours: ns["again"], Theirs: ns["setfiles"], FasterBy: 50,
		},
		{
			Work: "Relabelling a tree ten times as large", Peer: tenth, Unit: "ns",
			Ours: ns["large"], Theirs: ns["small"], AtMost: 11,
		},
		{
			Work: "Memory for a tree ten times as large", Peer: tenth, Unit: "MB",
			Ours: kib["large"] / 1024, Theirs: kib["small"] / 1024, AtMost: 1.25,
		},
	} {
		ratio.Report(b, r)
	}
}
