// Package firmware finds the partitions and the policy files of an unpacked Android firmware.
package firmware

import (
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// Partition is one unpacked partition.
type Partition struct {
	Name string // it is mounted at /Name
	Dir  string
}

// Firmware is a folder that holds unpacked partitions.
type Firmware struct {
	Dir string
	// Root is the folder that is / on the device. It is empty if the firmware has none.
	Root string
	// Partitions holds those that are present, in the order system, system_ext, product, vendor, odm.
	Partitions []Partition
}

var partitionNames = []string{"system", "system_ext", "product", "vendor", "odm"}

// Unpacking tools name a partition's folder after its image, which may carry the slot.
var slotSuffixes = []string{"", "_a", "_b"}

// ramdisks lists where unpacking tools leave the root of a device whose system partition is not its root.
var ramdisks = []string{"boot/ramdisk", "bootimg/ramdisk", "boot", "ramdisk", "root"}

// Open reports whether dir is an unpacked firmware, and finds its partitions. Some may be missing.
func Open(dir string) (*Firmware, bool) {
	if isDir(filepath.Join(dir, "sepolicy")) {
		return nil, false // a system tree, or a device's source
	}
	f := &Firmware{Dir: dir}
	for _, name := range partitionNames {
		candidates := f.candidates(name)
		if i := slices.IndexFunc(candidates, isPartition); i >= 0 {
			f.Partitions = append(f.Partitions, Partition{name, candidates[i]})
		}
	}
	f.Root = f.findRoot()
	for _, p := range f.Partitions {
		if isDir(filepath.Join(p.Dir, "etc/selinux")) {
			return f, true
		}
	}
	_, monolithic := f.Path("/sepolicy")
	if monolithic && f.partition("system") != "" {
		return f, true
	}
	return nil, false
}

// candidates lists the folders where a partition may lie, the likeliest first.
func (f *Firmware) candidates(name string) []string {
	var dirs []string
	for _, suffix := range slotSuffixes {
		top := filepath.Join(f.Dir, name+suffix)
		if name == "system" {
			// Since Android 9 the system image holds the root, and /system is a folder in it.
			dirs = append(dirs, filepath.Join(top, "system"))
		}
		dirs = append(dirs, top)
	}
	// A device without one of the later partitions keeps it as a folder of an earlier one.
	switch system, vendor := f.partition("system"), f.partition("vendor"); {
	case name == "system":
		dirs = append(dirs, filepath.Join(f.Dir, "system_root/system"))
	case name == "odm" && vendor != "":
		dirs = append(dirs, filepath.Join(vendor, name))
	case system != "":
		dirs = append(dirs, filepath.Join(system, name))
	}
	// The folder may also be a single partition, and then the error can name those that are missing.
	if marker, ok := markers[name]; ok && exists(filepath.Join(f.Dir, "etc/selinux", marker)) {
		dirs = append(dirs, f.Dir)
	}
	return dirs
}

// markers gives a file that only the named partition has.
var markers = map[string]string{"system": "plat_file_contexts", "vendor": "plat_sepolicy_vers.txt"}

// isPartition tells a partition from a mount point, which is empty or holds only links.
func isPartition(dir string) bool {
	target, err := os.Readlink(dir)
	if err == nil && isDevicePath(target) {
		return false
	}
	etc, err := os.Lstat(filepath.Join(dir, "etc"))
	if err == nil && etc.IsDir() {
		return true
	}
	properties, err := os.Lstat(filepath.Join(dir, "build.prop"))
	return err == nil && properties.Mode().IsRegular()
}

// isDevicePath reports whether a link's target is meant for the device. The user may have made the others.
func isDevicePath(target string) bool {
	parts := strings.Split(target, "/")
	return len(parts) > 1 && parts[0] == "" && slices.Contains(partitionNames, parts[1])
}

func (f *Firmware) findRoot() string {
	var dirs []string
	if system := f.partition("system"); system != "" && system != f.Dir {
		dirs = append(dirs, filepath.Dir(system))
	}
	for _, name := range ramdisks {
		dirs = append(dirs, filepath.Join(f.Dir, name))
	}
	for _, marker := range []string{"sepolicy", "init.rc", "init.environ.rc"} {
		for _, dir := range dirs {
			if exists(filepath.Join(dir, marker)) {
				return dir
			}
		}
	}
	return ""
}

// partition returns the folder of the named partition, or "" if the firmware lacks it.
func (f *Firmware) partition(name string) string {
	for _, p := range f.Partitions {
		if p.Name == name {
			return p.Dir
		}
	}
	return ""
}

// maxLinks is the kernel's limit on the links in one path.
const maxLinks = 40

// Path returns where a path of the device lies on the host, and whether it exists. Links are followed
// as on the device, so they never lead out of the firmware.
func (f *Firmware) Path(devicePath string) (string, bool) {
	resolved, ok := f.Resolve(devicePath)
	host := f.hostPath(resolved)
	return host, ok && exists(host)
}

// Resolve returns a path of the device with no link in it. It reports false for a loop of links.
func (f *Firmware) Resolve(devicePath string) (string, bool) {
	resolved, rest := "/", strings.Split(devicePath, "/")
	for links := 0; len(rest) > 0; {
		next := path.Join(resolved, rest[0])
		rest = rest[1:]
		target, isLink := f.linkTarget(next)
		if !isLink || next == "/" || f.partition(next[1:]) != "" {
			resolved = next
			continue
		}
		links++
		rest = append(strings.Split(target, "/"), rest...)
		if path.IsAbs(target) {
			resolved = "/"
		}
		if links > maxLinks {
			return next, false
		}
	}
	return resolved, true
}

// linkTarget reads a link. Many unpacking tools store a link as a small file that holds only its target.
func (f *Firmware) linkTarget(devicePath string) (string, bool) {
	const longestTarget = 255
	host := f.hostPath(devicePath)
	if target, err := os.Readlink(host); err == nil {
		return target, true
	}
	info, err := os.Lstat(host)
	if err != nil || !info.Mode().IsRegular() || info.Size() == 0 || info.Size() > longestTarget {
		return "", false
	}
	data, err := os.ReadFile(host)
	target := string(data)
	if err != nil || strings.ContainsFunc(target, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", false
	}
	return target, path.IsAbs(target) || exists(f.hostPath(path.Join(path.Dir(devicePath), target)))
}

// hostPath maps a clean path of the device to the host, and follows no link.
func (f *Firmware) hostPath(devicePath string) string {
	name, rest, _ := strings.Cut(devicePath[1:], "/")
	if dir := f.partition(name); dir != "" {
		return filepath.Join(dir, rest)
	}
	if f.Root != "" {
		return filepath.Join(f.Root, devicePath)
	}
	return filepath.Join(f.Dir, devicePath)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
