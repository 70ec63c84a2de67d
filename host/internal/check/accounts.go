package check

import (
	"bytes"
	"errors"
	"io/fs"
	"slices"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// owner checks a user and any groups. An empty name is one that was left out.
func (c *checker) owner(pos textfile.Pos, user string, groups ...string) {
	c.account(pos, user, c.accounts.User)
	for _, group := range groups {
		c.account(pos, group, c.accounts.Group)
	}
}

// partitionPrefixes start the names that Android's other partitions declare in their own passwd and group files.
var partitionPrefixes = []string{"vendor_", "odm_", "product_", "system_ext_"}

func (c *checker) account(pos textfile.Pos, name string, lookUp func(string) (uint32, error)) {
	if name == "" || !isFixed(name) {
		return
	}
	_, err := lookUp(name)
	switch {
	case err == nil:
	case !c.singleFiles:
		c.problems.Add(pos, err)
	case !slices.ContainsFunc(partitionPrefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) }):
		reason, _, _ := strings.Cut(err.Error(), ", nor in ")
		c.problems.Warnf(pos, "%s, so the system has to declare it", reason)
	}
}

// accountFiles lets the table of accounts read the passwd and group files of a system. Its zero value has none.
type accountFiles struct{ files fileSystem }

func (a accountFiles) Open(name string) (fs.File, error) {
	if a.files == nil {
		return nil, fs.ErrNotExist
	}
	file, ok := a.files.Open("/" + name)
	if !ok {
		return nil, fs.ErrNotExist
	}
	return openFile{bytes.NewReader(file.Data)}, nil
}

type openFile struct{ *bytes.Reader }

func (openFile) Stat() (fs.FileInfo, error) { return nil, errors.ErrUnsupported }
func (openFile) Close() error               { return nil }
