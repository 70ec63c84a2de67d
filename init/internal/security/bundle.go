package security

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"strings"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/bounded"
	"github.com/seinit/seinit/property/contexts"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// A bundle is a policy and its context files, read once, so that what is checked is what is loaded.
type bundle struct {
	policyPath string // empty while SELinux is off
	policy     []byte
	texts      map[string]textfile.File // by the names in layout.ContextFiles
	overrides  map[string]overrideFile  // those of the files that come from outside the image

	// unrecorded is set by checkImage if the record of the override has to change.
	unrecorded acceptances

	// parse fills these in.
	files *filecon.Rules
	props *contexts.Table

	// relabelsNodes is set by vet if ueventd must create a node first and label it afterwards.
	relabelsNodes bool
}

type overrideFile struct {
	path  string
	stamp stamp
	raw   []byte // as it was read, which is what a signature covers
}

// readBundle takes each file from the image or, with override, from the first place that has it.
// A file that is there but cannot be read is an error, never a reason to look further.
func readBundle(withPolicy, override bool) (*bundle, error) {
	if override {
		var err error
		override, err = haveOverrideFolder()
		if err != nil {
			return nil, err
		}
	}
	b := &bundle{texts: map[string]textfile.File{}, overrides: map[string]overrideFile{}}
	if withPolicy {
		if err := b.readPolicy(override); err != nil {
			return nil, err
		}
	}
	for _, name := range layout.ContextFiles {
		optional := name == layout.SeappContexts || name == layout.MacPermissions
		if err := b.readText(name, override); err != nil && (!optional || !errors.Is(err, fs.ErrNotExist)) {
			return nil, err
		}
	}
	if err := b.checkSignature(""); err != nil {
		return nil, err
	}
	return b, nil
}

func haveOverrideFolder() (bool, error) {
	for _, dir := range []string{layout.Security, layout.Override} {
		info, err := os.Lstat(dir)
		if errors.Is(err, fs.ErrNotExist) {
			return dir == layout.Override, nil
		} else if err != nil {
			return false, err
		} else if !info.IsDir() {
			return false, fmt.Errorf("refusing %s: it is a symbolic link or a file, not a folder", dir)
		}
	}
	return true, nil
}

func openFirst(name string, override bool) (f *os.File, err error) {
	paths := []string{"/" + name}
	if override {
		paths = layout.SearchPath(name)
	}
	for _, path := range paths {
		f, err = textfile.OpenTrusted(path)
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	return f, err
}

func (b *bundle) readPolicy(override bool) error {
	f, err := openFirst(layout.Policy, override)
	if err != nil {
		return err
	}
	defer f.Close()
	b.policyPath = f.Name()
	b.policy, err = bounded.ReadAll(f, policydb.MaxSize, f.Name()+": the policy")
	if err != nil {
		return err
	}
	if len(b.policy) == 0 {
		return fmt.Errorf("%s: the policy is empty", f.Name())
	}
	return b.noteSource(layout.Policy, f, b.policy, b.policy)
}

func (b *bundle) readText(name string, override bool) error {
	f, err := openFirst(name, override)
	if err != nil {
		return err
	}
	defer f.Close()
	var raw bytes.Buffer
	source := io.Reader(f)
	if isOverride(f) {
		source = io.TeeReader(f, &raw)
	}
	b.texts[name], err = textfile.ReadFrom(f.Name(), source)
	if err != nil {
		return err
	}
	return b.noteSource(name, f, raw.Bytes(), []byte(b.texts[name].Text))
}

func isOverride(f *os.File) bool { return strings.HasPrefix(f.Name(), layout.Security+"/") }

// noteSource adds a file that has just been read to b.overrides, if it is not the image's.
func (b *bundle) noteSource(name string, f *os.File, raw, content []byte) error {
	if !isOverride(f) {
		return nil
	}
	stamp, err := stampOf(f, content)
	b.overrides[name] = overrideFile{f.Name(), stamp, raw}
	return err
}

// parse prepares the two context files that init itself uses.
func (b *bundle) parse() error {
	var filesErr, propsErr error
	b.files, filesErr = filecon.Parse(b.texts[layout.FileContexts])
	b.props, propsErr = contexts.Parse(b.texts[layout.PropertyContexts])
	return errors.Join(filesErr, propsErr)
}

func (b *bundle) isOverride() bool { return len(b.overrides) > 0 }

func (b *bundle) equal(other *bundle) bool {
	return b.policyPath == other.policyPath && bytes.Equal(b.policy, other.policy) && maps.Equal(b.texts, other.texts)
}

// digest identifies the contents of all the files. It is stored; see attempts.
func (b *bundle) digest() string {
	sums := hash(b.policy)
	for _, name := range layout.ContextFiles {
		sums += hash([]byte(b.texts[name].Text))
	}
	return hash([]byte(sums))
}

func hash(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}
