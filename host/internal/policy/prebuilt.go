package policy

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/seinit/seinit/host/internal/firmware"
	"github.com/seinit/seinit/host/internal/imagefile"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/bounded"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// This file reads the forms that need no compiler.

// fromFolder takes a built folder as it is.
func (b *builder) fromFolder(dir string) error {
	if err := refuseAsOutput(dir, b.Out); err != nil {
		return err
	}
	if err := b.readBinary(filepath.Join(dir, layout.Policy)); err != nil {
		return err
	}
	return b.contextsIn(dir)
}

func (b *builder) readBinary(path string) error {
	b.built.findSourceBeside(path, b.ForRules)
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	data, err := bounded.ReadAll(f, policydb.MaxSize, path+": the policy")
	if err != nil {
		return err
	}
	b.built.origins[layout.Policy] = path
	return b.built.setBinary(path, data)
}

// contextsIn copies the context files of a built folder.
func (b *builder) contextsIn(dir string) error {
	if b.NoContexts {
		return nil
	}
	for _, name := range layout.ContextFiles {
		path := filepath.Join(dir, name)
		if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
			continue
		}
		file, err := ReadSource(path)
		b.problems.Add(textfile.Pos{File: path}, err)
		b.built.Files[name], b.built.origins[name] = []byte(file.Text), path
	}
	return nil
}

// fromFile takes an image, or a binary policy with the context files that can be found for it.
func (b *builder) fromFile(ctx context.Context, path string) error {
	// A pipe can be read only once, and is taken for a binary.
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
		err := b.fromImage(ctx, path)
		if !errors.Is(err, imagefile.ErrNotImage) {
			return err
		}
	}
	if err := b.readBinary(path); err != nil || b.NoContexts {
		return err
	}
	dir := filepath.Dir(path)
	if err := refuseAsOutput(dir, b.Out); err != nil {
		return err
	}
	switch f, inFirmware := firmware.Around(path); {
	case inFirmware:
		b.joinShipped(f.Contexts)
	case holdsSource(dir): // these context files have yet to go through m4
	case isBuilt(dir):
		return b.contextsIn(dir)
	default:
		b.joinShipped(func(kind string) []string { return filesBeside(dir, kind) })
	}
	return b.borrowContexts(ctx, path)
}

// isBuilt reports whether a folder holds all that every build writes.
func isBuilt(dir string) bool {
	for _, name := range []string{layout.Policy, layout.FileContexts, layout.PropertyContexts} {
		if _, err := os.Stat(filepath.Join(dir, name)); err != nil {
			return false
		}
	}
	return true
}

// filesBeside finds the files of one kind in a folder: the one of a build, or those of a device's partitions.
func filesBeside(dir, kind string) []string {
	var split []string
	for _, prefix := range firmware.ContextPrefixes(kind) {
		split = append(split, prefix+"_"+kind)
	}
	for _, names := range [][]string{{kind}, split, {kind + ".bin"}} {
		var found []string
		for _, name := range names {
			path := filepath.Join(dir, name)
			if _, err := os.Stat(path); err == nil {
				found = append(found, path)
			}
		}
		if len(found) > 0 {
			return found
		}
	}
	return nil
}

func (b *builder) fromImage(ctx context.Context, path string) error {
	files, err := imagefile.Read(ctx, path, layout.PolicyFiles)
	if err != nil {
		return err
	}
	if _, ok := files[layout.Policy]; !ok {
		return fmt.Errorf("%s is an image, but it has no /%s", path, layout.Policy)
	}
	b.built.Form, b.built.Files = Image, files
	for name := range files {
		b.built.origins[name] = path + ":/" + name
	}
	return b.built.setBinary(b.built.origins[layout.Policy], files[layout.Policy])
}

// borrowContexts gives a binary policy the system's own file_contexts and property_contexts if it came without,
// since no system boots without them. The default system uses Android's names, so most of their lines hold.
func (b *builder) borrowContexts(ctx context.Context, binary string) error {
	lacking := slices.DeleteFunc([]string{layout.FileContexts, layout.PropertyContexts}, func(name string) bool {
		return b.built.Files[name] != nil
	})
	if len(lacking) == 0 || len(b.Sources) == 0 {
		return nil
	}
	if err := b.findSources(ctx, Options{Sources: b.Sources, Defines: b.Defines}); err != nil {
		return err
	}
	for _, name := range lacking {
		lines, err := b.join(ctx, name)
		if err != nil {
			return err
		}
		dropped := b.dropFaulty(name, lines)
		b.problems.Warnf(textfile.Pos{File: binary},
			"there is no %s beside it, so the system's own is used, without the %d lines that this policy cannot take",
			name, len(dropped))
		b.built.setJoined(name, lines)
	}
	return nil
}
