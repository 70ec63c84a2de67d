package policy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/host/internal/firmware"
	"github.com/seinit/seinit/host/internal/keys"
	"github.com/seinit/seinit/host/internal/treble"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/textfile"
)

// fromFirmware makes the policy that the device would load, with the context files of all its partitions.
func (b *builder) fromFirmware(ctx context.Context, dir string) error {
	f, _ := firmware.Open(dir) // formOf has already found it to be one
	if f.Root != "" {
		if err := refuseAsOutput(f.Root, b.Out); err != nil {
			return err
		}
	}
	chosen, err := f.Policy()
	if err != nil {
		return err
	}
	b.problems = append(b.problems, chosen.Remarks...)
	if chosen.Binary != "" {
		err = b.readBinary(chosen.Binary)
	} else {
		err = b.linkSplit(ctx, chosen.CIL)
	}
	if err != nil || b.NoContexts {
		return err
	}
	for _, kind := range []string{layout.FileContexts, layout.PropertyContexts} {
		platform, _ := f.Path("/system/etc/selinux/plat_" + kind)
		files := f.Contexts(kind)
		if len(files) == 0 || !isPlatforms(files[0], kind) {
			b.problems.Errorf(textfile.Pos{File: platform}, "this file is missing: it holds the platform's labels")
		}
	}
	b.joinShipped(f.Contexts)
	return nil
}

// isPlatforms reports whether a context file is the platform's, or the only one of a device.
func isPlatforms(path, kind string) bool {
	name := filepath.Base(path)
	return name == "plat_"+kind || strings.HasPrefix(name, kind)
}

// linkSplit compiles the partitions' CIL files as the device's init does, which checks no neverallow.
func (b *builder) linkSplit(ctx context.Context, paths []string) error {
	args := []string{
		"--multiple-decls", "--mls=true", "--expand-generated", "--disable-neverallow", "-c", strconv.Itoa(b.Version),
	}
	if b.Unknown != "" {
		args = append(args, "-U", b.Unknown)
	}
	var files []source
	for i, path := range paths {
		f := source{path: path, staged: fmt.Sprintf("%d/%s", i, escapeName(filepath.Base(path)))}
		files, args = append(files, f), append(args, f.staged)
	}
	staged, err := b.stage(files, ";")
	if err != nil {
		return err
	}
	if err := b.adaptCIL(ctx, staged); err != nil {
		return err
	}
	err = b.secilc(ctx, args, &expansion{})
	if r, refused := errors.AsType[refusal](err); refused {
		var problems textfile.Problems
		problems.Add(textfile.Pos{File: b.Paths[0]}, explainSecilc(r, staged, &expansion{}))
		return problems
	}
	if err != nil {
		return err
	}
	return b.collect()
}

// joinShipped joins the context files that came with a binary policy. A device runs with faulty lines in them,
// and the user cannot mend them, so such lines are left out with a warning.
func (b *builder) joinShipped(find func(kind string) []string) {
	for _, kind := range slices.Concat(lineContexts, treble.ServiceFiles) {
		files := b.readShipped(find(kind))
		if len(files) == 0 {
			continue
		}
		var lines joined
		for _, file := range files {
			lines = append(lines, linesOf(file)...)
		}
		if _, forInit := checks[kind]; forInit {
			for _, p := range b.dropFaulty(kind, lines) {
				b.problems.Warnf(p.Pos, "this line is left out: %s", p.Message)
			}
		}
		b.built.setJoined(kind, lines)
	}
	b.joinSigners(find(layout.MacPermissions))
}

// joinSigners merges the partitions' mac_permissions.xml. Only apps need it, so a fault costs just that file.
func (b *builder) joinSigners(paths []string) {
	var problems textfile.Problems
	var documents []textfile.File
	for _, path := range paths {
		document, err := firmware.ReadSigners(path)
		problems.Add(textfile.Pos{File: path}, err)
		documents = append(documents, document)
	}
	if len(documents) > 0 && len(problems) == 0 {
		var merged []byte
		merged, problems = keys.Insert(keys.Options{Documents: documents})
		if merged != nil {
			b.built.Files[layout.MacPermissions] = merged
		}
	}
	if i := slices.IndexFunc(problems, func(p textfile.Problem) bool { return p.Severity == textfile.Error }); i >= 0 {
		b.problems.Warnf(problems[i].Pos, "%s is left out: %s", layout.MacPermissions, problems[i].Message)
	}
}

func (b *builder) readShipped(paths []string) []textfile.File {
	var files []textfile.File
	for _, path := range paths {
		read := ReadSource
		if filepath.Ext(path) == ".bin" {
			read = firmware.ReadCompiledContexts
		}
		file, err := read(path)
		err = cmp.Or(err, firmware.RefusePlaceholders(path))
		if err != nil {
			b.problems.Add(textfile.Pos{File: path}, err)
			continue
		}
		files = append(files, file)
	}
	return files
}

// dropFaulty turns the lines that init would refuse into comments, and returns their faults.
// A fault that is no single line's goes to b.problems.
func (b *builder) dropFaulty(kind string, lines joined) textfile.Problems {
	var dropped textfile.Problems
	// Contexts are checked only once the whole file parses, so it can take several rounds.
	for {
		file, err := lines.file(kind)
		if err != nil {
			b.problems.Add(textfile.Pos{File: kind}, err)
			return dropped
		}
		problems := checks[kind](b.built.Policy, file)
		before := len(dropped)
		for _, p := range problems {
			if p.Severity != textfile.Error || p.Line < 1 || p.Line > len(lines) {
				continue
			}
			if line := &lines[p.Line-1]; !strings.HasPrefix(line.text, "#") {
				line.text = "# " + line.text
				dropped = append(dropped, lines.locate(p))
			}
		}
		if len(dropped) == before || len(dropped) > maxDropped {
			b.adopt(lines, problems)
			return dropped
		}
	}
}

// maxDropped bounds the lines that are left out. With more, the file belongs to another policy.
const maxDropped = 500
