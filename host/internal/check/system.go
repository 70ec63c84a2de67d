package check

import (
	"cmp"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/internal/config/cmdline"
	"github.com/seinit/seinit/internal/config/fstab"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/config/ueventdrc"
	"github.com/seinit/seinit/internal/proto/adb"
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

// fileSystem holds the files of a system, by their paths on that system. It is an image or a firmware.
type fileSystem interface {
	Open(name string) (image.File, bool)
	List(dir string) ([]string, error)
}

// system checks the files of a whole system, each against the others.
type system struct {
	checker
	Options
	files fileSystem
	tree  string // empty for the default system, and for a firmware

	linker *image.Linker // nil for a firmware
	libc   []byte        // nil if the system has no glibc

	user, selinuxOff, permissive bool
	values                       map[string]string // the properties that are known before any rc file is read
	runtime                      map[string]bool   // the files and folders that are filled only at run time
}

func newSystem(files fileSystem, variant image.Variant, o Options) *system {
	s := &system{
		Options: o, files: files, user: variant == image.User,
		values: map[string]string{}, runtime: map[string]bool{"/data": true, "/dev": true},
	}
	s.accounts = image.AccountsIn(files)
	s.readCmdline()
	return s
}

// checkImage checks an assembled image.
func checkImage(im *image.Image, build image.Options, o Options) textfile.Problems {
	s := newSystem(im, build.Variant, o)
	s.tree, s.linker = build.Tree, im.Linker(build.Arch)
	// A policy that was built apart, such as Android's, may leave out services that a boot does not need.
	s.lenient = s.selinuxOff || build.Policy.NamesPlatform() && !o.Strict && !s.user
	s.foreign = im.Module != nil
	s.lenientIfDisabled = s.foreign && !o.Strict
	if !build.NoPolicy {
		s.adopt(im.Warnings)
		s.loadPolicy(im)
	}
	s.propFiles()
	s.checkIfPresent("/"+ownersFile, s.ownersFile)
	s.checkIfPresent("/"+adb.KeysFile, s.adbKeys)
	s.references(s.rcFiles())
	s.ueventdFiles()
	s.unixNeeds(im)
	return s.report()
}

func (s *system) source() rc.Source {
	return rc.Source{Read: s.read, List: s.files.List, Property: s.property}
}

// rcFiles checks the rc files that init would read, and the programs and fstabs that they name.
func (s *system) rcFiles() *rc.Config {
	config, problems := rc.Load(s.source())
	s.adopt(problems)
	s.definitions(config.Actions, config.Services)
	s.noteRuntimeFiles(config)
	s.fstabs(config)
	s.programs(config)
	s.debugCommands(config)
	return config
}

func (s *system) ueventdFiles() {
	config, problems := ueventdrc.Load(s.source())
	s.adopt(problems)
	s.deviceRules(config)
	for _, h := range config.FirmwareHandlers {
		s.firmwareHandler(h.Pos, h.Program)
	}
}

// adbKeys only warns, since adbd passes over a bad line.
func (s *system) adbKeys(f textfile.File) {
	_, problems := adb.ParseKeys(f)
	for _, p := range problems {
		s.problems.Warnf(p.Pos, "%s", p.Message)
	}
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
	disabled := mode == "disabled" || args.Get("selinux") == "0"
	s.selinuxOff = s.Container || disabled && !s.user
	s.permissive = mode == "permissive" && !s.user
}

func (s *system) property(name string) string { return s.values[name] }

// setProperty records a line of a .prop file. What the kernel's command line has set is read-only by then.
func (s *system) setProperty(name, value string) {
	fromKernel := strings.HasPrefix(name, "ro.boot.") || name == "ro.hardware"
	key := "androidboot." + strings.TrimPrefix(strings.TrimPrefix(name, "ro."), "boot.")
	if !fromKernel || cmdline.Parse(s.Cmdline).Get(key) == "" {
		s.values[name] = value
	}
}

// propFiles checks the .prop files in the folders where init looks for them, and those that they import.
func (s *system) propFiles() {
	seen := map[string]bool{}
	var visit func(name string)
	visit = func(name string) {
		if seen[name] {
			return
		}
		seen[name] = true
		s.checkIfPresent(name, func(f textfile.File) {
			for _, line := range s.propFile(f) {
				if line.Import == "" {
					s.setProperty(line.Name, line.Value)
				} else if target, err := rc.Expand(line.Import, s.property); err == nil {
					visit(path.Join("/", target))
				}
			}
		})
	}
	for _, name := range layout.PropFiles(s.has) {
		visit(name)
	}
}

func (s *system) has(name string) bool {
	_, found := s.files.Open(name)
	return found
}

// read returns a file under the name that the user knows it by.
func (s *system) read(name string) (textfile.File, error) {
	file, ok := s.files.Open(name)
	if !ok {
		return textfile.File{}, &fs.PathError{Op: "open", Path: name, Err: fs.ErrNotExist}
	}
	return textfile.Decode(cmp.Or(file.Origin, name), file.Data)
}

// checkIfPresent checks a file if the system has it.
func (s *system) checkIfPresent(name string, check func(textfile.File)) (found bool) {
	if !s.has(name) {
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
		args, expandErr := rc.ExpandAll(command.Args, s.property)
		selection, parseErr := fstab.ParseSelection(args)
		if expandErr != nil || parseErr != nil {
			continue
		}
		paths := fstab.DefaultPaths(s.property)
		if selection.Path != "" {
			paths = []string{path.Join("/", selection.Path)}
		}
		known := func(name string) bool {
			found[name] = found[name] || s.checkIfPresent(name, s.mountPoints)
			return found[name]
		}
		// The boot loader of an Android device may choose the default fstab.
		unknowable := s.androidInit && selection.Path == ""
		last := paths[len(paths)-1]
		if !slices.ContainsFunc(paths, known) && !s.mayAppear(last) && !unknowable {
			s.problems.Errorf(command.Pos, "%s: %s is missing from the system", command.Name, last)
		}
	}
}

func (s *system) mountPoints(f textfile.File) {
	for _, e := range s.fstab(f) {
		if s.androidInit {
			s.runtime[e.Dir] = true
		} else if !e.Foreign && e.Refused == "" {
			s.runtime[e.Dir] = true
			s.diskTools(e)
		}
	}
}
