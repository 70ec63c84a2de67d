// Package treble holds what Android's build asks of a policy that is split between platform and vendor:
// the roles of its folders, the order of a vendor's file_contexts, and the tests of its labels.
package treble

import (
	"os"
	"path/filepath"
)

// Role says which part of a split policy a folder belongs to. Folders are read in the order of their roles,
// except that public and private ones alternate.
type Role int

// The roles.
const (
	Plain   Role = iota // a folder of a policy that is not split
	Public              // the platform's names that a vendor may use
	Private             // the rest of the platform
	Vendor
	ODM
)

// OfDevice reports whether the role is that of a vendor or an ODM, to which the same rules apply.
func (r Role) OfDevice() bool { return r == Vendor || r == ODM }

// Folder is a folder of policy source.
type Folder struct {
	Dir  string
	Role Role
}

// Platform returns the folders that dir stands for: the three of a checkout of Android's system/sepolicy,
// or else dir itself, with the role that its name gives it.
func Platform(dir string) []Folder {
	has := func(name string) bool {
		_, err := os.Stat(filepath.Join(dir, name))
		return err == nil
	}
	if !has("private/security_classes") || has("security_classes") {
		return []Folder{{dir, roleByName(dir)}}
	}
	var folders []Folder
	for _, f := range []Folder{{"public", Public}, {"private", Private}, {"vendor", Vendor}} {
		if has(f.Dir) {
			folders = append(folders, Folder{filepath.Join(dir, f.Dir), f.Role})
		}
	}
	return folders
}

func roleByName(dir string) Role {
	absolute, _ := filepath.Abs(dir) // without a working folder, dir cannot be read either
	switch filepath.Base(absolute) {
	case "public":
		return Public
	case "private":
		return Private
	}
	return Plain
}
