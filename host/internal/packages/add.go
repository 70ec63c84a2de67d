package packages

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/internal/sys/durable"
)

// Change says what to do to the packages of a tree.
type Change struct {
	Add      []string // entries for the list
	Remove   []string // names on the list
	Update   bool     // take the newest versions, and not those that are pinned
	Arches   []string // targets to pin for, besides those that have pins
	Progress io.Writer
}

// Report says what a Change has done.
type Report struct {
	Pins     []PinChange `json:"pins"`
	Accounts []string    `json:"accounts"` // the lines that were added
	SetID    []string    `json:"setid"`    // new programs that have lost their setuid or setgid bit
}

// PinChange is a package that has come, gone or moved to another version.
type PinChange struct {
	Arch string `json:"arch"`
	Name string `json:"name"`
	Old  string `json:"old,omitempty"`
	New  string `json:"new,omitempty"`
}

// Apply changes a tree's list and pins it. Nothing in the tree changes until every package is in the cache.
func (c Change) Apply(ctx context.Context, dir string) (*Report, error) {
	if err := tree.Check(dir); err != nil {
		return nil, err
	}
	folder, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	defer folder.Close()
	if err := unix.Flock(int(folder.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return nil, fmt.Errorf("another seinit is changing %s", dir)
	}
	file, before, err := readList(tree.Read(dir, tree.PackageList))
	if err != nil {
		return nil, err
	}
	for _, name := range c.Remove {
		if !before.has(name) {
			return nil, fmt.Errorf("%s is not in %s; to do without a dependency, add the line -%[1]s", name, file.Name)
		}
	}
	file = edit(file, c.Add, c.Remove)
	wanted, err := parseList(file)
	if err != nil {
		return nil, err
	}
	report := &Report{Pins: []PinChange{}, Accounts: []string{}, SetID: []string{}}
	l, all, err := c.pin(ctx, dir, wanted, report)
	if err != nil {
		return nil, err
	}
	accounts, err := declareAccounts(dir, all, report)
	if err != nil {
		return nil, err
	}
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	// The lock comes last. Until it matches the list a build refuses the tree, and asks for another 'seinit add'.
	if err := errors.Join(save(dir, tree.Accounts, accounts), save(dir, tree.PackageList, file.Text)); err != nil {
		return nil, err
	}
	if len(wanted) == 0 {
		return report, save(dir, tree.PackageLock, "")
	}
	return report, save(dir, tree.PackageLock, l.String())
}

// pin returns the new lock, and the packages of all its targets.
func (c Change) pin(ctx context.Context, dir string, wanted list, report *Report) (lock, []Package, error) {
	l, err := readLock(dir)
	if err != nil {
		return nil, nil, err
	}
	targets := slices.AppendSeq(slices.Clone(c.Arches), maps.Keys(l))
	if len(targets) == 0 {
		targets = []string{runtime.GOARCH}
	}
	slices.Sort(targets)
	var all []Package
	for _, target := range slices.Compact(targets) {
		a, err := arch.Lookup(target)
		if err != nil {
			return nil, nil, err
		}
		cache, old := debian.Cache{Arch: a, Progress: c.Progress}, l[target]
		chosen, err := c.choose(ctx, cache, wanted, old)
		if err != nil {
			return nil, nil, fmt.Errorf("cannot pin the packages for %s: %w", target, err)
		}
		packages, err := load(ctx, dir, cache, chosen.pins)
		if err != nil {
			return nil, nil, err
		}
		cache.Base = chosen.base
		if err := cache.FetchBase(ctx); err != nil {
			return nil, nil, err
		}
		report.compare(target, old.all(), chosen.all())
		report.noteSetID(old.pins, packages)
		l[target], all = chosen, append(all, packages...)
	}
	return l, all, nil
}

func (c Change) choose(ctx context.Context, cache debian.Cache, wanted list, old pinned) (pinned, error) {
	request := wanted.request(old.pins)
	cache.Base = old.base
	if c.Update {
		request.Keep, cache.Base = nil, nil
	}
	switch {
	case len(request.Install) == 0:
		return pinned{list: wanted}, nil
	case !c.Update && slices.Equal(old.list, wanted):
		return old, nil
	}
	pins, base, err := cache.Resolve(ctx, request)
	switch {
	case err != nil && len(request.Keep) > 0 && strings.Contains(err.Error(), "unmet dependencies"):
		err = fmt.Errorf("%w\nIf a pinned version is in the way, --update moves it", err)
	case len(pins) > maxPackages:
		err = fmt.Errorf("they come to %d packages, and the limit is %d", len(pins), maxPackages)
	}
	return pinned{wanted, pins, base}, err
}

func (r *Report) compare(target string, old, pins []debian.Pin) {
	was := map[string]debian.Pin{}
	for _, pin := range old {
		was[pin.Name] = pin
	}
	for _, pin := range pins {
		if !slices.Contains(old, pin) {
			r.Pins = append(r.Pins, PinChange{target, pin.Name, was[pin.Name].Version, pin.Version})
		}
		delete(was, pin.Name)
	}
	for _, name := range slices.Sorted(maps.Keys(was)) {
		r.Pins = append(r.Pins, PinChange{Arch: target, Name: name, Old: was[name].Version})
	}
}

func (r *Report) noteSetID(old []debian.Pin, packages []Package) {
	for _, p := range packages {
		if !slices.Contains(old, p.Pin) {
			r.SetID = append(r.SetID, p.SetID...)
		}
	}
	slices.Sort(r.SetID)
	r.SetID = slices.Compact(r.SetID)
}

// save gives a file of the tree this text in one step. An empty text removes the file.
func save(dir, name, text string) error {
	old, err := tree.Read(dir, name)
	if err != nil || old.Text == text {
		return err
	} else if text == "" {
		return os.Remove(old.Name)
	}
	path, err := filepath.EvalSymlinks(old.Name)
	if errors.Is(err, fs.ErrNotExist) {
		path = old.Name
	}
	f, err := durable.Create(path, 0o666)
	if err != nil {
		return err
	}
	defer f.Discard()
	if _, err := f.WriteString(text); err != nil {
		return err
	}
	return f.Commit()
}
