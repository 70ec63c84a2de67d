package check

import (
	"context"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/firmware"
	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/textfile"
)

// Firmware returns every finding about an unpacked Android firmware. Other, if given, stands in for its policy.
//
// The device's own init reads these files. It logs a faulty line and goes on, and its maker may have added words
// to it. So only a fault of the policy, which would stop the boot, is an error, and all others are warnings.
func Firmware(
	ctx context.Context, fw *firmware.Firmware, other policy.Input, variant image.Variant, o Options,
) (textfile.Problems, error) {
	s := newSystem(firmwareFiles{fw}, variant, o)
	s.androidInit = true
	s.runtime["/apex"] = true
	input := other
	if !input.Given() {
		input = policy.Input{Paths: []string{fw.Dir}}
	}
	built, err := policy.Load(ctx, policy.Options{Input: input, ForQuestions: true})
	switch {
	case err == nil:
		s.usePolicy(built, textfile.Pos{File: fw.Dir})
	case isFinding(err):
		s.problems.Add(textfile.Pos{File: fw.Dir}, err)
	default:
		return nil, err
	}
	ofPolicy := s.problems
	s.problems = nil
	s.deviceFiles(fw)
	for i, p := range s.problems {
		if p.Severity == textfile.Error {
			s.problems[i].Severity = textfile.Warning
		}
	}
	s.problems = append(s.problems, ofPolicy...)
	return s.report(), nil
}

// deviceFiles checks all that Android's init reads once the policy is loaded.
func (s *system) deviceFiles(fw *firmware.Firmware) {
	s.propFiles()
	if s.property("ro.hardware") == "" {
		s.guessHardware(fw)
	}
	if s.property("ro.boot.hardware.platform") == "" {
		s.values["ro.boot.hardware.platform"] = s.property("ro.board.platform")
	}
	config := s.rcFiles()
	if s.has(rc.MainFile) || s.has(rc.SystemMainFile) {
		s.references(config)
	} else {
		s.problems = slices.DeleteFunc(s.problems, func(p textfile.Problem) bool { return p.File == rc.MainFile })
		s.problems.Warnf(textfile.Pos{File: fw.Dir},
			"there is no init.rc, so what it imports is not checked: unpack the boot image into boot/ramdisk")
	}
	s.ueventdFiles()
}

// usePolicy takes the policy that the other files are held to, and reviews its context files.
func (s *system) usePolicy(built *policy.Built, whole textfile.Pos) {
	s.policy = built.Policy
	s.problems = append(s.problems, built.Warnings...)
	for _, kind := range layout.ContextFiles {
		data, found := built.Files[kind]
		if !found {
			continue
		}
		s.adopt(built.Review(kind))
		s.learnContexts(kind, textfile.File{Name: "/" + kind, Text: string(data)})
	}
	s.locateProperty = func(line int) textfile.Pos { return built.Locate(layout.PropertyContexts, line) }
	if origin := built.Origin(layout.Policy); origin != "" {
		whole.File = origin
	}
	s.permissiveDomains(s.policy.PermissiveTypes(), whole)
}

// guessHardware sets ro.hardware, which chooses the device's rc files. Only its boot loader knows the value.
func (s *system) guessHardware(fw *firmware.Firmware) {
	var withFstab []string
	for _, dir := range []string{"/vendor/etc", "/"} {
		names, _ := s.files.List(dir) // a folder that is missing names no hardware
		for _, name := range names {
			if suffix, ok := strings.CutPrefix(name, "fstab."); ok {
				withFstab = append(withFstab, suffix)
			}
		}
	}
	// A board's file often imports that of its platform, so the board comes first.
	candidates := []string{s.property("ro.product.board"), s.property("ro.product.vendor.device")}
	if platform := s.property("ro.board.platform"); slices.Contains(withFstab, platform) {
		candidates = append(candidates, platform)
	}
	candidates = slices.Concat(candidates, []string{"qcom"}, withFstab, []string{s.property("ro.board.platform")})
	for _, hardware := range candidates {
		name := "init." + hardware + ".rc"
		if s.has("/vendor/etc/init/hw/"+name) || s.has("/"+name) {
			s.values["ro.hardware"], s.values["ro.boot.hardware"] = hardware, hardware
			s.problems.Notef(textfile.Pos{File: fw.Dir},
				"ro.hardware is taken to be %s; for another, give --append androidboot.hardware=NAME", hardware)
			return
		}
	}
}

// firmwareFiles shows a firmware as the device sees it.
type firmwareFiles struct{ fw *firmware.Firmware }

// Open calls every file executable, because most unpacking tools lose the modes.
func (f firmwareFiles) Open(name string) (image.File, bool) {
	name = f.restoreLinks(name)
	host, found := f.fw.Path(name)
	info, err := os.Stat(host)
	if !found || err != nil {
		return image.File{}, false
	}
	resolved, _ := f.fw.Resolve(name) // Path has followed the same links
	file := image.File{Path: resolved, Origin: host, Mode: info.Mode() | 0o111}
	if info.Mode().IsRegular() {
		file.Data, err = readUnlessProgram(host)
	}
	return file, err == nil
}

// restoreLinks follows the links /bin and /etc into /system, where the unpacking tool has dropped them.
func (f firmwareFiles) restoreLinks(name string) string {
	for _, link := range []string{"/bin", "/etc"} {
		if !strings.HasPrefix(name, link+"/") {
			continue
		}
		if _, found := f.fw.Path(link); !found {
			return "/system" + name
		}
	}
	return name
}

// readUnlessProgram reads a text file, or as much of it as shows that it is too large.
// Of a compiled program, which no check looks into, it reads only the magic number.
func readUnlessProgram(name string) ([]byte, error) {
	const elfMagic = "\x7fELF"
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	head := make([]byte, len(elfMagic))
	if _, err := f.ReadAt(head, 0); err == nil && string(head) == elfMagic {
		return head, nil
	}
	return io.ReadAll(io.LimitReader(f, textfile.MaxSize+1))
}

func (f firmwareFiles) List(dir string) ([]string, error) {
	host, found := f.fw.Path(dir)
	if !found {
		return nil, &fs.PathError{Op: "open", Path: dir, Err: fs.ErrNotExist}
	}
	return rc.ListFiles(host)
}
