package check

import (
	"cmp"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/internal/config/cmdline"
	"github.com/seinit/seinit/internal/config/fstab"
	"github.com/seinit/seinit/internal/config/ids"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/config/ueventdrc"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// Options says how a system will run.
type Options struct {
	// Container means that it runs without SELinux, so no service needs a domain.
	Container bool
	// Cmdline holds the extra kernel arguments.
	Cmdline string
	// Policy, if set, is used in place of the image's.
	Policy *policydb.Policy
	// Strict makes it an error that a policy which was built apart lacks what the system needs.
	Strict bool
	// Warnings, if set, gets the warnings of Build.
	Warnings io.Writer
}

type system struct {
	checker
	Options
	image *image.Image
	tree  string // empty for the default system

	user, selinuxOff, permissive bool
	values                       map[string]string // the properties that are known before any rc file is read
	runtime                      map[string]bool   // the files and folders that are filled only at run time
}

// checkImage checks the files of an assembled image together.
func checkImage(im *image.Image, build image.Options, o Options, hasPolicy bool) textfile.Problems {
	s := &system{
		Options: o, image: im, tree: build.Tree, user: build.Variant == image.User,
		values: map[string]string{}, runtime: map[string]bool{"/data": true, "/dev": true},
	}
	accounts := ids.In(imageFS{im})
	s.accounts = &accounts
	// A policy that was built apart, such as Android's, may leave out services that a boot does not need.
	s.lenient = build.Policy.NamesPlatform() && !o.Strict && !s.user
	s.readCmdline()
	if hasPolicy {
		s.loadPolicy(!build.Policy.Given())
	}
	s.propFiles()
	s.with("/"+ownersFile, s.ownersFile)

	source := rc.Source{Read: s.read, List: im.List, Property: s.property}
	config, problems := rc.Load(source)
	s.adopt(problems)
	s.definitions(config.Actions, config.Services)
	s.references(config)
	s.noteRuntimeFiles(config)
	s.fstabs(config)
	s.programs(config)

	devices, problems := ueventdrc.Load(source)
	s.adopt(problems)
	s.deviceRules(devices)
	for _, h := range devices.FirmwareHandlers {
		s.firmwareHandler(h.Pos, h.Program)
	}
	return s.report()
}

func (s *system) readCmdline() {
	args := cmdline.Parse(s.Cmdline)
	for _, arg := range slices.Backward(args) {
		if name, ok := strings.CutPrefix(arg.Key, "androidboot."); ok {
			s.values["ro.boot."+name] = arg.Value
		}
	}
	if hardware := s.values["ro.boot.hardware"]; hardware != "" {
		s.values["ro.hardware"] = hardware
	}
	mode := args.Get("androidboot.selinux")
	s.selinuxOff = s.Container || !s.user && (mode == "disabled" || args.Get("selinux") == "0")
	s.lenient = s.lenient || s.selinuxOff
	s.permissive = !s.user && mode == "permissive"
}

func (s *system) property(name string) string { return s.values[name] }

// propFiles checks the .prop files in the folders where init looks for them, and those that they import.
func (s *system) propFiles() {
	seen := map[string]bool{}
	var visit func(name string)
	visit = func(name string) {
		if seen[name] {
			return
		}
		seen[name] = true
		s.with(name, func(f textfile.File) {
			for _, line := range s.propFile(f) {
				if line.Import == "" {
					s.values[line.Name] = line.Value
				} else if target, err := rc.Expand(line.Import, s.property); err == nil {
					visit(path.Join("/", target))
				}
			}
		})
	}
	for _, dir := range []string{"/", "/system", "/system_ext", "/vendor", "/odm", "/product"} {
		for _, name := range []string{"default.prop", "build.prop", "etc/build.prop"} {
			visit(path.Join(dir, name))
		}
	}
}

// read returns a file under the name that the user knows it by.
func (s *system) read(name string) (textfile.File, error) {
	file, ok := s.image.Open(name)
	if !ok {
		return textfile.File{}, &fs.PathError{Op: "open", Path: name, Err: fs.ErrNotExist}
	}
	if s.tree == "" && file.Origin != "" && !exists(file.Origin) {
		file.Origin = "" // the default system's scratch copy is gone by now
	}
	return textfile.Decode(cmp.Or(file.Origin, name), file.Data)
}

func exists(name string) bool {
	_, err := os.Stat(name)
	return err == nil
}

// with checks a file if the image has it.
func (s *system) with(name string, check func(textfile.File)) (found bool) {
	if _, found = s.image.Open(name); !found {
		return false
	}
	if f, err := s.read(name); err != nil {
		s.problems.Add(textfile.Pos{File: name}, err)
	} else {
		check(f)
	}
	return true
}

// fstabs checks the files that the commands name.
func (s *system) fstabs(config *rc.Config) {
	found := map[string]bool{}
	for command := range commands(config.Actions, config.Services) {
		if !slices.Contains([]string{"mount_all", "umount_all", "swapon_all"}, command.Name) {
			continue
		}
		args, unknown := rc.ExpandAll(command.Args, s.property)
		selection, wrong := fstab.ParseSelection(args)
		if unknown != nil || wrong != nil {
			continue
		}
		paths := fstab.DefaultPaths(s.property)
		if selection.Path != "" {
			paths = []string{path.Join("/", selection.Path)}
		}
		known := func(name string) bool {
			found[name] = found[name] || s.with(name, s.mountPoints)
			return found[name]
		}
		if last := paths[len(paths)-1]; !slices.ContainsFunc(paths, known) && !s.mayAppear(last) {
			s.problems.Errorf(command.Pos, "%s: %s is missing from the system", command.Name, last)
		}
	}
}

func (s *system) mountPoints(f textfile.File) {
	for _, e := range s.fstab(f) {
		if !e.Foreign && e.Refused == "" {
			s.runtime[e.Dir] = true
			s.diskTools(e)
		}
	}
}
