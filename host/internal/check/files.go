package check

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/keys"
	"github.com/seinit/seinit/init/contextcheck"
	"github.com/seinit/seinit/internal/config/fstab"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/config/ueventdrc"
	"github.com/seinit/seinit/property/propfile"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// Files checks what each file can show alone. With a policy it also checks the contexts that they name.
func Files(paths []string, policy *policydb.Policy) textfile.Problems {
	c := &checker{policy: policy, accounts: image.AccountsIn(nil), singleFiles: true}
	for _, path := range paths {
		f, err := textfile.Read(path)
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
			err = pathErr.Err
		} else if err == nil {
			err = c.file(f)
		}
		c.problems.Add(textfile.Pos{File: path}, err)
	}
	return c.report()
}

const ownersFile = "property_owners"

// file checks f as the kind that its name suggests.
func (c *checker) file(f textfile.File) error {
	name := filepath.Base(f.Name)
	for _, kind := range layout.ContextFiles {
		if strings.HasSuffix(name, kind) {
			c.contextFile(kind, f)
			return nil
		}
	}
	switch ext := filepath.Ext(name); {
	case isUeventdFile(f):
		config, problems := ueventdrc.Parse(f)
		c.adopt(problems)
		c.deviceRules(config)
	case ext == ".rc":
		parsed, problems := rc.Parse(f, func(string) string { return "" })
		c.adopt(problems)
		c.adopt(rc.Duplicates(parsed.Services))
		c.definitions(parsed.Actions, parsed.Services)
	case ext == ".prop":
		c.propFile(f)
	case strings.HasPrefix(name, "fstab"), ext == ".fstab":
		c.fstab(f)
	case name == ownersFile:
		c.ownersFile(f)
	case name == "keys.conf":
		_, problems := keys.Insert(keys.Options{Conf: []textfile.File{f}})
		c.adopt(problems)
	case ext == ".te", ext == ".cil":
		c.problems.Notef(textfile.Pos{File: f.Name},
			"policy source is checked only as a whole: give seinit check its system, or run seinit policy build")
	default:
		return fmt.Errorf("the name does not tell what kind of file this is; "+
			"known are *.rc, ueventd*.rc, fstab*, *.fstab, *.prop, keys.conf, %s, *%s",
			ownersFile, strings.Join(layout.ContextFiles, ", *"))
	}
	return nil
}

// isUeventdFile tells ueventd's rules from the rc file of the same name that starts ueventd.
func isUeventdFile(f textfile.File) bool {
	if name := filepath.Base(f.Name); !strings.HasPrefix(name, "ueventd") || filepath.Ext(name) != ".rc" {
		return false
	}
	for _, words := range rc.Lines(f, new(textfile.Problems)) {
		if words[0] != "import" {
			return words[0] != "on" && words[0] != "service"
		}
	}
	return true
}

func (c *checker) contextFile(kind string, f textfile.File) {
	c.adopt(contextcheck.Review(c.policy, kind, f))
}

func (c *checker) deviceRules(config *ueventdrc.Config) {
	for _, rules := range [][]ueventdrc.Rule{config.Nodes, config.Attributes} {
		for _, r := range rules {
			c.owner(r.Pos, r.User, r.Group)
		}
		ueventdrc.HiddenRules(rules, func(hidden, by ueventdrc.Rule) {
			c.problems.Warnf(hidden.Pos, "%s never wins: it is hidden by %s at %s", hidden.Pattern, by.Pattern, by.Pos)
		})
	}
	for _, h := range config.FirmwareHandlers {
		c.owner(h.Pos, h.User, h.Group)
	}
}

func (c *checker) propFile(f textfile.File) []propfile.Line {
	lines, problems := propfile.Parse(f)
	c.adopt(problems)
	for _, line := range lines {
		if line.Import == "" {
			c.problems.Add(line.Pos, c.checkType(line.Name, line.Value))
		}
	}
	return lines
}

// checkType returns an error unless the property's type allows the value.
func (c *checker) checkType(name, value string) error {
	if c.properties == nil {
		return nil
	}
	match := c.properties.Lookup(name)
	err := match.Type.Check(value)
	if err == nil {
		return nil
	}
	if c.locateProperty != nil {
		match.TypePos = c.locateProperty(match.TypePos.Line)
	}
	return fmt.Errorf("%s cannot be %q: %w (%s)", name, value, err, match.TypePos)
}

func (c *checker) ownersFile(f textfile.File) {
	// The users are checked below, as everywhere else.
	_, problems := propfile.ParseOwners(f, func(string) (uint32, error) { return 0, nil })
	c.adopt(problems)
	for pos, words := range f.Records(new(textfile.Problems)) {
		for _, user := range words[1:] {
			c.owner(pos, user)
		}
	}
}

func (c *checker) fstab(f textfile.File) []fstab.Entry {
	entries, problems := fstab.Parse(f)
	c.adopt(problems)
	for _, e := range entries {
		if err := e.Refusal(); err != nil && !c.androidInit {
			c.problems.Warnf(e.Pos, "%v", err)
		} else if len(e.Skipped) > 0 && !c.androidInit {
			c.problems.Notef(e.Pos, "skipped, as only Android has them: %s", strings.Join(e.Skipped, ", "))
		}
		c.mountContexts(e.Pos, e.Options)
	}
	return entries
}

func (c *checker) mountContexts(pos textfile.Pos, options string) {
	for option := range strings.SplitSeq(options, ",") {
		switch name, value, _ := strings.Cut(option, "="); name {
		case "context", "fscontext", "defcontext", "rootcontext":
			if !strings.HasPrefix(value, `"`) { // quotes protect the commas of a category set
				c.context(pos, value)
			}
		}
	}
}
