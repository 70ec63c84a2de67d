package selinux

import (
	"io/fs"

	"github.com/seinit/seinit/selinux/internal/xattr"
)

// FileLabel returns the label of a file, following a symbolic link. It is "" for a file that has none.
func FileLabel(path string) (string, error) { return getLabel(path, xattr.Follow) }

// LinkLabel is FileLabel, except that a symbolic link stands for itself.
func LinkLabel(path string) (string, error) { return getLabel(path, xattr.NoFollow) }

// SetFileLabel gives a file a label, following a symbolic link.
func SetFileLabel(path, context string) error { return setLabel(path, context, xattr.Follow) }

// SetLinkLabel is SetFileLabel, except that a symbolic link stands for itself.
func SetLinkLabel(path, context string) error { return setLabel(path, context, xattr.NoFollow) }

// LabelAttribute returns the extended attribute that stores a label, for a program that writes a filesystem's image.
func LabelAttribute(context string) (name string, value []byte) {
	return xattr.Name, xattr.AppendValue(nil, context)
}

func getLabel(path string, links xattr.Links) (string, error) {
	label, err := new(xattr.Buffers).Get(path, links)
	if err != nil {
		return "", &fs.PathError{Op: "read the label of", Path: path, Err: err}
	}
	return string(label), nil
}

func setLabel(path, context string, links xattr.Links) error {
	if err := new(xattr.Buffers).Set(path, context, links); err != nil {
		return &fs.PathError{Op: "set the label " + context + " on", Path: path, Err: err}
	}
	return nil
}
