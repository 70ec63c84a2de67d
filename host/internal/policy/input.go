package policy

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/seinit/seinit/host/internal/firmware"
	"github.com/seinit/seinit/internal/config/layout"
)

// Input names a policy in any of the forms that users have it.
type Input struct {
	// Paths holds one built folder, binary policy, unpacked firmware or image, or else folders of source,
	// which are laid over each other in this order.
	Paths []string
	// Vendor holds folders of source with a vendor's role.
	Vendor []string
	// Board is a device's BoardConfig.mk, and Top the checkout that its paths start from.
	Board, Top string
	// Macros are the user's own m4 macros. They override all others.
	Macros map[string]string
}

// Given reports whether the input names a policy, or adds to one.
func (in Input) Given() bool { return in.NamesPlatform() || len(in.Vendor) > 0 }

// NamesPlatform reports whether the input stands in place of a system's own policy.
func (in Input) NamesPlatform() bool { return len(in.Paths) > 0 || in.Board != "" }

// Form is one of the forms that a policy comes in.
type Form string

// The forms.
const (
	Source   Form = "policy source"
	Folder   Form = "a built policy"
	Binary   Form = "a binary policy"
	Firmware Form = "a firmware"
	Image    Form = "an image"
)

// form tells the input's form from what its paths hold. An image counts as Binary until it is read.
func (in Input) form() (Form, error) {
	if slices.Contains(in.Paths, "") {
		return "", errors.New("the name of the policy is empty")
	}
	for _, path := range in.Paths {
		form := formOf(path)
		switch {
		case form == Source:
			continue
		case len(in.Paths) > 1 || len(in.Vendor) > 0 || in.Board != "":
			return "", fmt.Errorf("%s is %s, and only folders of source can be laid over each other", path, form)
		case len(in.Macros) > 0:
			return "", fmt.Errorf("%s is %s, on which -D can have no effect", path, form)
		}
		return form, nil
	}
	return Source, nil
}

// formOf takes a path that does not exist for source, since the build names all missing folders at once.
func formOf(path string) Form {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return Source
	case !info.IsDir():
		return Binary
	case holdsSource(path):
		return Source
	}
	if _, ok := firmware.Open(path); ok {
		return Firmware
	}
	if binary, err := os.Stat(filepath.Join(path, layout.Policy)); err == nil && !binary.IsDir() {
		return Folder
	}
	return Source
}

func holdsSource(dir string) bool {
	entries, _ := os.ReadDir(dir) // the build reports a folder that cannot be read
	return slices.ContainsFunc(entries, func(e os.DirEntry) bool { return filepath.Ext(e.Name()) == ".te" })
}

// SourceFolders returns the folders in which a saved file can change the policy. It returns none for
// a form that has no source.
func (in Input) SourceFolders(ctx context.Context) ([]string, error) {
	form, err := in.form()
	if err != nil || form != Source {
		return nil, err
	}
	plan, err := planBuild(ctx, Options{Input: in})
	if err != nil {
		return nil, err
	}
	var dirs []string
	for _, folder := range plan.folders {
		if folder.Dir == DefaultSource {
			continue
		}
		dirs = append(dirs, folder.Dir)
		if flags, ok := flagMacrosFor(folder.Dir); ok {
			dirs = append(dirs, filepath.Dir(flags.path))
		}
	}
	slices.Sort(dirs)
	return slices.Compact(dirs), nil
}
