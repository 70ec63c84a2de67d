package tree

import (
	"path/filepath"
	"regexp"

	"github.com/seinit/seinit/textfile"
)

// Describes reports whether the tree has this one of the files that describe an image.
// Where these names once had no meaning, a file of another form is the user's own and goes into the image.
func Describes(dir, name string) bool {
	return hasFile(dir, name) && (!isOldCopy(dir) || hasForm(dir, name))
}

// isOldCopy reports whether the tree is a copy of a default system from before these files, which came with logd.
func isOldCopy(dir string) bool {
	return hasFile(dir, "init.rc") && hasFile(dir, PolicyDir+"/init.te") && !hasFile(dir, PolicyDir+"/logd.te") &&
		!hasForm(dir, Marker)
}

// hasForm reports whether any line is one that such a file would have. A list of names could be anybody's,
// so it counts once it has been pinned.
func hasForm(dir, name string) bool {
	if name == PackageList {
		name = PackageLock
	}
	form := map[string]string{
		Marker:      `seinit-overlay\b`,
		PackageLock: `seinit-lock\b`,
		Accounts:    `(user|group)[ \t]`,
		FSConfig:    `[^#\s]\S*([ \t]+\S+){2}[ \t]+\d`,
	}[name]
	f, _ := Read(dir, name) // what is no text has no such line
	return f.Text != "" && regexp.MustCompile(`(?m)^[ \t]*`+form).MatchString(f.Text)
}

// ReadDescription is Read, but takes a file that does not describe the image for an absent one.
func ReadDescription(dir, name string) (textfile.File, error) {
	if !Describes(dir, name) {
		return textfile.File{Name: filepath.Join(dir, name)}, nil
	}
	return Read(dir, name)
}
