package policy

import (
	"context"
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/keys"
	"github.com/seinit/seinit/host/internal/treble"
	"github.com/seinit/seinit/init/contextcheck"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// lineContexts are the context files of init that have one rule a line.
var lineContexts = []string{layout.FileContexts, layout.PropertyContexts, layout.SeappContexts}

// checks holds what init itself requires of each of the lineContexts.
var checks = map[string]func(*policydb.Policy, ...textfile.File) textfile.Problems{
	layout.FileContexts:     contextcheck.Files,
	layout.PropertyContexts: contextcheck.Properties,
	layout.SeappContexts:    contextcheck.Apps,
}

// buildContexts makes the context files from source. What is wrong in them goes to b.problems.
func (b *builder) buildContexts(ctx context.Context, moduleLabels string) error {
	for _, name := range lineContexts {
		if err := b.buildContextFile(ctx, name, moduleLabels); err != nil {
			return err
		}
	}
	for _, name := range treble.ServiceFiles {
		if err := b.buildServiceFile(ctx, name); err != nil {
			return err
		}
	}
	return b.buildSigners(ctx)
}

// buildServiceFile makes one of the context files of Android's own daemons. Under a policy that is not laid out
// as Android's and has no service manager, such as the default system's, nothing reads it, so its faults are warnings.
func (b *builder) buildServiceFile(ctx context.Context, name string) error {
	first := len(b.problems)
	err := b.buildContextFile(ctx, name, "")
	if b.sources.hasRoles() || b.built.Policy.HasPermission("service_manager", "add") || ctx.Err() != nil {
		return err
	}
	b.problems.Add(textfile.Pos{File: name}, err)
	for i := first; i < len(b.problems); i++ {
		if b.problems[i].Severity == textfile.Error {
			b.problems[i].Severity = textfile.Warning
		}
	}
	return nil
}

func (b *builder) buildContextFile(ctx context.Context, name, moduleLabels string) error {
	lines, err := b.join(ctx, name)
	if err != nil {
		return err
	}
	if name == layout.FileContexts {
		fromModules := linesOf(textfile.File{Name: "filecon in modules", Text: moduleLabels})
		lines = append(lines.sortDevice(), fromModules...)
	}
	if name == layout.SeappContexts && b.sources.hasRoles() {
		b.dropUnusableDomains(lines)
	}
	if len(lines) == 0 && len(b.sources.named(name)) == 0 {
		return nil
	}
	file, err := lines.file(name)
	if err != nil {
		return err
	}
	b.built.setJoined(name, lines)
	switch check, forInit := checks[name]; {
	case !forInit:
	case b.Warn != nil && !b.ForQuestions:
		b.adopt(lines, contextcheck.Review(b.built.Policy, name, file))
	default:
		b.adopt(lines, check(b.built.Policy, file))
	}
	if !b.ForQuestions {
		b.testAsAndroid(name, lines, file)
	}
	return nil
}

// join runs m4 over all files of one name.
func (b *builder) join(ctx context.Context, name string) (joined, error) {
	debuggable := b.plan.defines[variantMacro] != "user"
	var files []source
	for _, f := range b.sources.files {
		// Android labels the folders of adb remount only where that command works.
		if f.name == name || name == layout.FileContexts && f.name == "file_contexts_overlayfs" && debuggable {
			files = append(files, f)
		}
	}
	if len(files) == 0 {
		return nil, nil
	}
	e, err := b.expand(ctx, files, wordBuiltins...)
	if err != nil {
		return nil, err
	}
	roles := b.sources.roles()
	var lines joined
	role := treble.Plain
	for i, l := range e.all() {
		if strings.HasPrefix(l.file, flaggingDir) {
			continue // it only defines macros
		}
		// An included file has the role of the one that includes it.
		if own, known := roles[l.file]; known {
			role = own
		}
		lines = append(lines, joinedLine{strings.TrimSuffix(l.text, "\n"), e.origin(i), role})
	}
	return lines, nil
}

// adopt records the problems of a joined file, each once and at the user's own line.
func (b *builder) adopt(lines joined, problems textfile.Problems) {
	for _, p := range problems {
		p = lines.locate(p)
		if !slices.Contains(b.problems, p) {
			b.problems = append(b.problems, p)
		}
	}
}

// buildSigners makes mac_permissions.xml.
func (b *builder) buildSigners(ctx context.Context) error {
	o := keys.Options{Dir: b.Keys, Variant: b.plan.defines[variantMacro], Checkouts: b.checkouts()}
	for _, f := range b.sources.named(layout.MacPermissions) {
		document, err := ReadSource(f.path)
		b.problems.Add(textfile.Pos{File: f.path}, err)
		o.Documents = append(o.Documents, document)
	}
	// A build that has failed must not leave new keys behind.
	if len(o.Documents) == 0 || b.problems.Err() != nil {
		return nil
	}
	lines, err := b.join(ctx, "keys.conf")
	if err != nil {
		return err
	}
	conf, err := lines.file("keys.conf")
	if err != nil {
		return err
	}
	o.Conf = []textfile.File{conf}
	if b.DryKeys {
		o.Dir = ""
	} else if o.Dir == "" {
		o.Dir, err = keys.DirFor(b.plan.home())
		if err != nil {
			return err
		}
	}
	document, problems := keys.Insert(o)
	b.adopt(lines, problems)
	b.built.Files[layout.MacPermissions] = document
	return nil
}

// checkouts lists where the top of Android's source may be, from which a device names its certificates:
// the top that was given, or any folder above a keys.conf.
func (b *builder) checkouts() []string {
	if b.plan.top != "" {
		return []string{b.plan.top}
	}
	var dirs []string
	for _, f := range b.sources.named("keys.conf") {
		dir, _ := filepath.Abs(f.path) // without a working folder, the file could not have been read
		for dir != filepath.Dir(dir) {
			dir = filepath.Dir(dir)
			dirs = append(dirs, dir)
		}
	}
	return dirs
}
