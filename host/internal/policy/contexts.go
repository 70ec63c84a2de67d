package policy

import (
	"context"
	"regexp"
	"slices"

	"github.com/seinit/seinit/host/internal/keys"
	"github.com/seinit/seinit/init/contextcheck"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// joinedName stands for the output of m4 until adopt puts the user's files in its place.
const joinedName = "<joined>"

var joinedPlace = regexp.MustCompile(joinedName + `:\d+`)

// buildContexts makes the context files. What is wrong in them goes to b.problems.
func (b *builder) buildContexts(ctx context.Context, c compiled) error {
	for _, kind := range []struct {
		name  string
		check func(*policydb.Policy, ...textfile.File) textfile.Problems
		extra string
	}{
		{layout.FileContexts, contextcheck.Files, c.moduleLabels},
		{layout.PropertyContexts, contextcheck.Properties, ""},
		{layout.SeappContexts, contextcheck.Apps, ""},
	} {
		if len(b.sources.named(kind.name)) == 0 && kind.extra == "" {
			continue
		}
		e, joined, err := b.join(ctx, kind.name, kind.extra)
		if err != nil {
			return err
		}
		if b.Warn != nil {
			b.adopt(e, contextcheck.Review(c.Policy, kind.name, joined))
		} else {
			b.adopt(e, kind.check(c.Policy, joined))
		}
		b.outputs[kind.name] = []byte(joined.Text)
	}
	return b.buildSigners(ctx)
}

// join runs m4 over all files of one name, and adds the lines that CIL modules gave.
func (b *builder) join(ctx context.Context, name, extra string) (*expansion, textfile.File, error) {
	e := &expansion{}
	if files := b.sources.named(name); len(files) > 0 {
		var err error
		if e, err = b.expand(ctx, files, wordBuiltins...); err != nil {
			return nil, textfile.File{}, err
		}
	}
	if extra != "" {
		e.text += "#line 1 \"filecon in modules\"\n" + extra
	}
	// Init will read the result within the limits of any text file.
	joined, err := textfile.Decode(name, []byte(e.plain()))
	joined.Name = joinedName
	return e, joined, err
}

// adopt records problems, with every place in the joined text changed to the user's own.
func (b *builder) adopt(e *expansion, problems textfile.Problems) {
	origin := func(line int) textfile.Pos {
		if len(e.all()) == 0 {
			return textfile.Pos{File: b.Sources[0]}
		}
		return e.origin(min(max(line, 1), len(e.all())) - 1)
	}
	for _, p := range problems {
		if p.File == joinedName {
			p.Pos = origin(p.Line)
		}
		p.Message = joinedPlace.ReplaceAllStringFunc(p.Message, func(place string) string {
			return origin(atoi(place[len(joinedName)+1:])).String()
		})
		if !slices.Contains(b.problems, p) {
			b.problems = append(b.problems, p)
		}
	}
}

// buildSigners makes mac_permissions.xml.
func (b *builder) buildSigners(ctx context.Context) error {
	o := keys.Options{Dir: b.Keys, Variant: b.Defines[variantMacro]}
	for _, f := range b.sources.named(layout.MacPermissions) {
		document, err := readRegular(f.path)
		b.problems.Add(textfile.Pos{File: f.path}, err)
		o.Documents = append(o.Documents, document)
	}
	// A build that has failed must not leave new keys behind.
	if len(o.Documents) == 0 || b.problems.Err() != nil {
		return nil
	}
	e, conf, err := b.join(ctx, "keys.conf", "")
	if err != nil {
		return err
	}
	o.Conf = []textfile.File{conf}
	if b.DryKeys {
		o.Dir = ""
	} else if o.Dir == "" {
		if o.Dir, err = keys.DirFor(b.Sources[0]); err != nil {
			return err
		}
	}
	document, problems := keys.Insert(o)
	b.adopt(e, problems)
	b.outputs[layout.MacPermissions] = document
	return nil
}
