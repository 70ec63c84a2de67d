package image

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/kernel"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

var (
	moduleDir = path.Dir(layout.ModulesLoad)
	// extraModules names those to put into the image but leave for insmod or ueventd to load.
	extraModules = moduleDir + "/modules.extra"
)

// addModules turns the names that the tree and the options ask for into modules and the lists that go with them.
// The boot needs none of the drivers in lateDrivers, so init loads those afterwards if its policy allows.
func (im *Image) addModules(o Options, lateDrivers ...kernel.Driver) error {
	if o.Modules == nil {
		if names := slices.Concat(o.Load, o.Extra); len(names) > 0 {
			return fmt.Errorf("this system has no kernel modules to take %s from", names[0])
		}
		return nil
	}
	load, err := resolveDrivers(o.Modules, o.Drivers)
	if err != nil {
		return err
	}
	late, err := resolveDrivers(o.Modules, lateDrivers)
	if err != nil {
		return err
	}
	if len(late) > 0 && !im.initLoadsModules() {
		load, late = kernel.Merge(load, late), nil
	}
	for _, name := range o.Load {
		modules, err := o.Modules.Resolve(name)
		if err != nil {
			return fmt.Errorf("--module %w", err)
		}
		load = kernel.Merge(load, modules)
	}
	listed, own, err := im.listedModules(layout.ModulesLoad, o.Modules)
	if err != nil {
		return err
	}
	extra, _, err := im.listedModules(extraModules, o.Modules)
	if err != nil {
		return err
	}
	for _, name := range o.Extra {
		modules, err := o.Modules.Resolve(name)
		if err != nil {
			return fmt.Errorf("--extra-module %w", err)
		}
		extra = kernel.Merge(extra, modules)
	}
	load = kernel.Merge(load, listed)

	var list, dep, alias bytes.Buffer
	for _, module := range load {
		fmt.Fprintln(&list, module.File)
	}
	for _, file := range own {
		fmt.Fprintln(&list, file)
	}
	aliased := kernel.Merge(load, extra)
	for _, module := range kernel.Merge(aliased, late) {
		if module.Machine != o.Arch.Machine {
			return fmt.Errorf("the module %s is for %s, but the system is for %s",
				module.File, arch.NameOf(module.Machine), o.Arch.Name)
		}
		dep.WriteString(module.File + ":")
		for _, needed := range slices.Backward(module.Needs) {
			dep.WriteString(" " + needed.File)
		}
		dep.WriteString("\n")
		if err := im.WriteFile(moduleDir+"/"+module.File, module.Data, false); err != nil {
			return err
		}
	}
	// With an alias, ueventd would load a late module during the coldboot.
	for _, module := range aliased {
		for _, pattern := range module.Aliases {
			fmt.Fprintln(&alias, "alias", pattern, module.Name)
		}
	}
	return errors.Join(im.WriteFile(layout.ModulesLoad, list.Bytes(), false), im.listLate(late),
		im.appendText(moduleDir+"/modules.dep", dep.Bytes()), im.appendText(moduleDir+"/modules.alias", alias.Bytes()))
}

func resolveDrivers(from *kernel.Modules, drivers []kernel.Driver) ([]*kernel.Module, error) {
	var all []*kernel.Module
	for _, driver := range drivers {
		modules, err := from.Resolve(driver.Module)
		// A kernel may do without; what then fails names the option.
		if err != nil && !errors.Is(err, kernel.ErrNoModule) {
			return nil, err
		}
		all = kernel.Merge(all, modules)
	}
	return all, nil
}

// initLoadsModules reports whether the policy lets init load a module, and notice the nodes that it brings.
// Android's policies leave modules to the first stage and ueventd.
func (im *Image) initLoadsModules() bool {
	policy, labels := im.lookup(layout.Policy), im.lookup(layout.FileContexts)
	if im.Module != nil || policy == nil || labels == nil {
		return false
	}
	// The check of the system reports what is wrong with these files.
	db, dbErr := policydb.Parse(policy.data)
	text, textErr := textfile.Decode(labels.origin, labels.data)
	files, filesErr := filecon.Parse(text)
	if cmp.Or(dbErr, textErr, filesErr) != nil {
		return false
	}
	may := func(target, class, perm string) bool {
		verdict, err := db.Check(domain.Init, target, class, perm)
		return err == nil && verdict.Allowed
	}
	module, _ := files.Lookup(layout.ModulesLate, filecon.File)
	dev, _ := files.Lookup("/dev", filecon.Dir)
	return may(domain.Init, "capability", "sys_module") && may(module, "system", "module_load") &&
		may("u:r:kernel:s0", "key", "search") && may(dev, "dir", "watch")
}

func (im *Image) listLate(modules []*kernel.Module) error {
	if len(modules) == 0 {
		return nil
	}
	var list bytes.Buffer
	for _, module := range modules {
		fmt.Fprintln(&list, module.File)
	}
	return im.WriteFile(layout.ModulesLate, list.Bytes(), false)
}

// appendText keeps what the tree says about modules of its own.
func (im *Image) appendText(name string, text []byte) error {
	if e := im.lookup(name); e != nil {
		old, err := textfile.Decode(e.origin, e.data)
		if err != nil {
			return err
		}
		text = append([]byte(old.Text), text...)
	}
	return im.WriteFile(name, text, false)
}

// listedModules resolves a list in the tree. Names of files that the tree holds itself are returned apart.
func (im *Image) listedModules(list string, from *kernel.Modules) (modules []*kernel.Module, own []string, err error) {
	e := im.lookup(list)
	if e == nil {
		return nil, nil, nil
	}
	text, err := textfile.Decode(e.origin, e.data)
	if err != nil {
		return nil, nil, err
	}
	var problems textfile.Problems
	for pos, words := range text.Records(&problems) {
		if len(words) > 1 {
			problems.Errorf(pos, "expected one module a line; give it parameters on the kernel command line")
		} else if im.lookup(moduleDir+"/"+words[0]) != nil {
			own = append(own, words[0])
		} else {
			// What is a module in one version of the kernel may be part of another module in the next.
			name, optional := strings.CutPrefix(words[0], "-")
			resolved, err := from.Resolve(name)
			if !optional || !errors.Is(err, kernel.ErrNoModule) {
				problems.Add(pos, err)
			}
			modules = kernel.Merge(modules, resolved)
		}
	}
	return modules, own, problems.Err()
}
