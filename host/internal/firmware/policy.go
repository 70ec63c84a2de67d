package firmware

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// Policy names the files from which a device's init makes its policy: either Binary or CIL.
type Policy struct {
	Binary string
	CIL    []string
	// Remarks say why a precompiled policy was passed over.
	Remarks textfile.Problems
}

// Policy chooses as Android's init does: the precompiled policy if it was made from the partitions at hand,
// else the CIL of every partition. A firmware from before the split has one binary at its root.
func (f *Firmware) Policy() (Policy, error) {
	// On a device with a split policy, one at the root is the recovery system's.
	split := f.first("/system/etc/selinux/plat_sepolicy.cil",
		"/vendor/etc/selinux/vendor_sepolicy.cil", "/vendor/etc/selinux/nonplat_sepolicy.cil") != nil
	if monolithic, ok := f.Path("/sepolicy"); ok && !split {
		return Policy{Binary: monolithic}, RefusePlaceholders(monolithic)
	}
	var problems textfile.Problems
	for _, name := range []string{"system", "vendor"} {
		if f.partition(name) == "" {
			problems.Errorf(textfile.Pos{File: filepath.Join(f.Dir, name)},
				"the firmware's %s partition is missing, and it holds a part of the policy: unpack it here", name)
		}
	}
	if len(problems) > 0 {
		return Policy{}, problems
	}
	binary, remarks := f.precompiled()
	if binary != "" {
		return Policy{Binary: binary}, RefusePlaceholders(binary)
	}
	cil, problems := f.splitFiles()
	if err := RefusePlaceholders(cil...); err != nil {
		return Policy{}, err
	}
	if len(problems) > 0 {
		return Policy{}, append(remarks, problems...)
	}
	return Policy{CIL: cil, Remarks: remarks}, nil
}

func (f *Firmware) selinuxFile(partition, name string) (string, bool) {
	return f.Path("/" + partition + "/etc/selinux/" + name)
}

// hashes pairs each partition's hash of its policy with the copy beside the precompiled policy.
var hashes = []struct{ partition, own, copySuffix string }{
	{"system", "plat_sepolicy_and_mapping.sha256", ".plat_sepolicy_and_mapping.sha256"},
	{"system", "plat_and_mapping_sepolicy.cil.sha256", ".plat_and_mapping.sha256"}, // Android 8 and 9
	{"system_ext", "system_ext_sepolicy_and_mapping.sha256", ".system_ext_sepolicy_and_mapping.sha256"},
	{"product", "product_sepolicy_and_mapping.sha256", ".product_sepolicy_and_mapping.sha256"},
}

// precompiled returns the precompiled policy if there is one and its hashes match.
func (f *Firmware) precompiled() (string, textfile.Problems) {
	const name = "precompiled_sepolicy"
	const instead = "so the policy is compiled from the CIL files"
	holder := "odm"
	binary, found := f.selinuxFile(holder, name)
	if !found {
		holder = "vendor"
		binary, found = f.selinuxFile(holder, name)
	}
	if !found {
		return "", nil
	}
	var remarks textfile.Problems
	platformMatches := false
	for _, h := range hashes {
		own, hasOwn := f.selinuxFile(h.partition, h.own)
		copied, hasCopy := f.selinuxFile(holder, name+h.copySuffix)
		switch pos := (textfile.Pos{File: copied}); {
		case !hasOwn && !hasCopy:
		case f.partition(h.partition) == "":
			remarks.Warnf(pos, "the device has a %s partition, which is missing here, %s without it",
				h.partition, instead)
		case !hasOwn:
			remarks.Notef(pos, "there is no %s to match it, %s", own, instead)
		case !hasCopy:
			remarks.Notef(textfile.Pos{File: own}, "there is no %s to match it, %s", copied, instead)
		case firstLine(own) == "" || firstLine(own) != firstLine(copied):
			remarks.Notef(pos, "it differs from %s, %s", own, instead)
		case h.partition == "system":
			platformMatches = true
		}
	}
	if len(remarks) == 0 && !platformMatches {
		remarks.Notef(textfile.Pos{File: binary}, "no hash says which system it was made for, %s", instead)
	}
	if len(remarks) > 0 {
		return "", remarks
	}
	return binary, nil
}

// firstLine returns "" for a file that cannot be read.
func firstLine(path string) string {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return ""
	}
	file, _ := textfile.Read(path)
	line, _, _ := strings.Cut(file.Text, "\n")
	return strings.TrimSpace(line)
}

var versionNumber = regexp.MustCompile(`^\d+(\.\d+)?$`)

// splitFiles lists the CIL files in the order in which Android's init passes them to secilc.
func (f *Firmware) splitFiles() ([]string, textfile.Problems) {
	var files []string
	var problems textfile.Problems
	optional := func(partition, name string) bool {
		path, found := f.selinuxFile(partition, name)
		if found {
			files = append(files, path)
		}
		return found
	}
	required := func(partition, name, purpose string) {
		if !optional(partition, name) {
			path, _ := f.selinuxFile(partition, name)
			problems.Errorf(textfile.Pos{File: path}, "this file is missing: it holds %s", purpose)
		}
	}

	required("system", "plat_sepolicy.cil", "the platform's policy")
	versionFile, _ := f.selinuxFile("vendor", "plat_sepolicy_vers.txt")
	version := firstLine(versionFile)
	if versionNumber.MatchString(version) {
		required("system", "mapping/"+version+".cil",
			fmt.Sprintf("the mapping for a vendor of version %s, which %s asks for", version, versionFile))
	} else {
		problems.Errorf(textfile.Pos{File: versionFile},
			"this file is missing or holds no version, such as 30.0 or 202404, so the vendor's mapping is unknown")
	}
	optional("system", "mapping/"+version+".compat.cil")
	optional("system_ext", "system_ext_sepolicy.cil")
	optional("system_ext", "mapping/"+version+".cil")
	optional("system_ext", "mapping/"+version+".compat.cil")
	optional("product", "product_sepolicy.cil")
	optional("product", "mapping/"+version+".cil")
	// Android 8 keeps the vendor's two files in one.
	if !optional("vendor", "nonplat_sepolicy.cil") {
		required("vendor", "plat_pub_versioned.cil", "the public policy that the vendor was built against")
		required("vendor", "vendor_sepolicy.cil", "the vendor's policy")
	}
	optional("odm", "odm_sepolicy.cil")
	// Since Android 16 the vendor chooses which of the platform's newer genfs labels apply.
	genfsFile, _ := f.selinuxFile("vendor", "genfs_labels_version.txt")
	genfs := firstLine(genfsFile)
	if !versionNumber.MatchString(genfs) {
		genfs = "202404"
	}
	optional("system", "plat_sepolicy_genfs_"+genfs+".cil")
	return files, problems
}

// ContextPrefixes gives the prefixes that the partitions put on a kind of context file, in the order
// in which Android reads them. Android 8 says nonplat for the vendor.
func ContextPrefixes(kind string) []string {
	if kind == "property_contexts" {
		return []string{"plat", "system_ext", "vendor", "nonplat", "product", "odm"}
	}
	return []string{"plat", "system_ext", "product", "vendor", "nonplat", "odm"}
}

var partitionOfPrefix = map[string]string{"plat": "system", "nonplat": "vendor"}

// Contexts returns every file of one kind, such as "file_contexts", in the order in which Android reads them.
func (f *Firmware) Contexts(kind string) []string {
	var files []string
	for _, prefix := range ContextPrefixes(kind) {
		partition, ok := partitionOfPrefix[prefix]
		if !ok {
			partition = prefix
		}
		files = append(files, f.first("/"+partition+"/etc/selinux/"+prefix+"_"+kind, "/"+prefix+"_"+kind)...)
	}
	if len(files) > 0 {
		return files
	}
	// These are the places of a file that is not split.
	return f.first("/"+kind, "/"+kind+".bin", "/vendor/etc/selinux/"+kind, "/system/etc/security/"+kind)
}

// first returns a list of the first of the device's paths that exists, or an empty one.
func (f *Firmware) first(devicePaths ...string) []string {
	for _, devicePath := range devicePaths {
		if path, found := f.Path(devicePath); found {
			return []string{path}
		}
	}
	return nil
}

// Around returns the firmware that holds a policy file, such as its vendor/etc/selinux/precompiled_sepolicy.
func Around(file string) (*Firmware, bool) {
	wanted, err := os.Stat(file)
	if err != nil {
		return nil, false
	}
	// The deepest place is system/system/vendor/odm/etc/selinux.
	dir := filepath.Dir(file)
	for range 7 {
		f, ok := Open(dir)
		if ok && f.partition("system") != "" && f.holdsPolicy(wanted) {
			return f, true
		}
		dir = filepath.Join(dir, "..")
	}
	return nil, false
}

func (f *Firmware) holdsPolicy(wanted os.FileInfo) bool {
	const precompiled = "/etc/selinux/precompiled_sepolicy"
	places := []string{"/sepolicy", "/vendor" + precompiled, "/odm" + precompiled}
	return slices.ContainsFunc(places, func(p string) bool {
		path, _ := f.Path(p)
		info, err := os.Lstat(path)
		return err == nil && os.SameFile(info, wanted)
	})
}
