// Package identity applies the mac_permissions.xml and seapp_contexts in force to a package.
package identity

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"sync"

	"github.com/seinit/seinit/app/internal/store"
	"github.com/seinit/seinit/internal/config/ids"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/selinux/seapp"
	"github.com/seinit/seinit/textfile"
)

// Source reads the two files from a folder. It is safe for concurrent use.
type Source struct {
	Dir     string
	SELinux bool // without it the rules still decide who may start, but nothing is labelled

	mu      sync.Mutex
	signers parsed[seapp.Signers]
	rules   parsed[seapp.Rules]
}

type parsed[T any] struct {
	data  []byte
	value *T
}

// load parses the file only if it has changed. A system without the file has no rules.
func (p *parsed[T]) load(path string, parse func(...textfile.File) (*T, error)) (*T, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return parse()
	} else if err != nil {
		return nil, err
	}
	if p.value == nil || !bytes.Equal(data, p.data) {
		file, err := textfile.Decode(filepath.Base(path), data)
		if err != nil {
			return nil, err
		}
		value, err := parse(file)
		if err != nil {
			return nil, err
		}
		p.data, p.value = data, value
	}
	return p.value, nil
}

// Identity is who a package is under the rules of one moment.
type Identity struct {
	Seinfo string

	app     seapp.App
	rules   *seapp.Rules
	selinux bool
}

// Of returns a package's identity. It fails if the package may not have the fixed uid that it asks for.
func (s *Source) Of(r store.Record) (Identity, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	signers, err := s.signers.load(filepath.Join(s.Dir, layout.MacPermissions), seapp.ParseSigners)
	if err != nil {
		return Identity{}, err
	}
	rules, err := s.rules.load(filepath.Join(s.Dir, layout.SeappContexts), seapp.Parse)
	if err != nil {
		return Identity{}, err
	}
	seinfo := signers.Seinfo(r.Name, r.Certificates)
	if r.User != "" && seinfo != "platform" {
		return Identity{}, fmt.Errorf("%s asks for user=%s, which needs the seinfo platform, but its signer has %s",
			r.Name, r.User, seinfo)
	}
	app := seapp.App{
		UID: r.UID, Name: r.Name, Seinfo: seinfo + ":targetSdkVersion=" + strconv.Itoa(r.TargetSDK),
		Boolean: func(name string) bool {
			b, err := selinux.GetBoolean(name)
			return err == nil && b.Active
		},
	}
	app.User, _ = ids.FixedName(r.UID)
	return Identity{seinfo, app, rules, s.SELinux}, nil
}

// Domain returns the context of the app's process.
func (id Identity) Domain() (string, error) {
	label, err := id.rules.Domain(id.app)
	return label.Context, err
}

// IsolatedDomain is Domain for a process of the app that runs under an isolated uid.
func (id Identity) IsolatedDomain(uid uint32) (string, error) {
	id.app.UID = uid
	return id.Domain()
}

// RunAsDomain is Domain for run-as. Where no rule says fromRunAs=true, it is the app's own domain.
func (id Identity) RunAsDomain() (string, error) {
	tagged := id
	tagged.app.Seinfo += ":fromRunAs"
	if context, err := tagged.Domain(); err == nil {
		return context, nil
	}
	return id.Domain()
}

// DataLabel is the app's store.Labels.
func (id Identity) DataLabel(path string) string {
	if !id.selinux {
		return ""
	}
	id.app.Path = path
	label, _ := id.rules.Data(id.app) // with no rule the label stays, as on Android
	return label.Context
}
