package debian

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/tools"
)

const supplyHint = `Or supply the files yourself:
  --busybox FILE  a static busybox
  --shell FILE    a static mksh
  --kernel FILE   a kernel with SELinux, ext4 and virtio (not needed for a container)
  --modules DIR   that kernel's lib/modules/VERSION, unless its drivers are built in`

// The machine's hooks would run on our update and touch the machine's own state.
const aptConfig = `#clear APT::Update::Pre-Invoke;
#clear APT::Update::Post-Invoke;
#clear APT::Update::Post-Invoke-Success;
#clear APT::Architectures;
#clear Acquire::IndexTargets::deb::DEP-11;
#clear Acquire::IndexTargets::deb::Contents-deb;
Acquire::Languages "none";
Acquire::Retries "3";
`

// apt is the machine's apt, pointed at a private state so that its own set-up stays as it is.
type apt struct {
	options []string
	// updateErr is kept for when a package turns out to be missing: one broken source among many does no harm.
	updateErr error
}

func (c Cache) openApt(ctx context.Context, state string) (*apt, error) {
	for _, name := range []string{"apt-get", "apt-cache", "dpkg-deb"} {
		if _, err := tools.Find(name); err != nil {
			return nil, fmt.Errorf("cannot fetch from Debian: this machine has no %s.\n"+
				"Copy %s from a machine where 'seinit fetch' or this build has run",
				name, filepath.Join(state, "../.."))
		}
	}
	for _, dir := range []string{"lists/partial", "cache/archives/partial", "none"} {
		if err := os.MkdirAll(filepath.Join(state, dir), 0o755); err != nil {
			return nil, err
		}
	}
	sources, err := debianSources(ctx)
	if err != nil {
		return nil, err
	}
	for name, text := range map[string]string{"apt.conf": aptConfig, "status": "", "sources.list": sources} {
		if err := os.WriteFile(filepath.Join(state, name), []byte(text), 0o644); err != nil {
			return nil, err
		}
	}
	settings := []string{
		"APT::Architecture=" + c.Arch.Debian,
		"APT::Architectures::=" + c.Arch.Debian,
		"Dir::State::Lists=" + filepath.Join(state, "lists"),
		"Dir::State::status=" + filepath.Join(state, "status"),
		"Dir::Cache=" + filepath.Join(state, "cache"),
		"Dir::Cache::pkgcache=pkgcache.bin",
	}
	if sources != "" {
		none := filepath.Join(state, "none")
		settings = append(settings, "Dir::Etc::SourceList="+filepath.Join(state, "sources.list"),
			"Dir::Etc::SourceParts="+none, "Dir::Etc::PreferencesParts="+none, "APT::Default-Release=")
	}
	a := &apt{options: []string{"-q", "-c", filepath.Join(state, "apt.conf")}}
	for _, setting := range settings {
		a.options = append(a.options, "-o", setting)
	}
	fmt.Fprintf(c.Progress, "seinit: reading Debian's package lists for %s\n", c.Arch.Name)
	_, a.updateErr = a.run(ctx, state, "apt-get", "update", "-o", "APT::Update::Error-Mode=any")
	return a, context.Cause(ctx)
}

func (a *apt) run(ctx context.Context, dir, program string, args ...string) ([]byte, error) {
	return tools.Output(ctx, inFolder(dir), program, slices.Concat(a.options, args)...)
}

// runJoined is run with both of the program's streams as its output.
func (a *apt) runJoined(ctx context.Context, dir, program string, args ...string) ([]byte, error) {
	return tools.Output(ctx, func(cmd *exec.Cmd) {
		inFolder(dir)(cmd)
		cmd.Stderr = cmd.Stdout
	}, program, slices.Concat(a.options, args)...)
}

func inFolder(dir string) func(*exec.Cmd) {
	return func(cmd *exec.Cmd) { cmd.Dir, cmd.Env = dir, append(os.Environ(), "LC_ALL=C") }
}

func (c Cache) packagesOf(ctx context.Context, a *apt, part Part, work string) ([]string, error) {
	if part == Kernel {
		return a.kernelPackages(ctx, work, c.Arch.KernelPackage)
	}
	return []string{map[Part]string{Busybox: "busybox-static", Shell: "mksh", Loader: "systemd-boot-efi"}[part]}, nil
}

// installNewest puts the archive's newest version of a part at dest.
func (c Cache) installNewest(ctx context.Context, a *apt, part Part, work, dest string) error {
	if err := os.Mkdir(work, 0o755); err != nil {
		return err
	}
	names, err := c.packagesOf(ctx, a, part, work)
	if err != nil {
		return err
	}
	fmt.Fprintf(c.Progress, "seinit: fetching %s for %s\n", names[0], c.Arch.Name)
	if _, err := a.run(ctx, work, "apt-get", append([]string{"download"}, names...)...); err != nil {
		return errors.Join(a.updateErr, err)
	}
	var files []string
	for _, name := range names {
		debs, _ := fs.Glob(os.DirFS(work), name+"_*.deb") // a package's name holds nothing special to a pattern
		if len(debs) != 1 {
			return fmt.Errorf("apt-get download %s left %d packages", name, len(debs))
		}
		files = append(files, filepath.Join(work, debs[0]))
	}
	return install(ctx, part, strings.TrimSuffix(filepath.Base(files[0]), ".deb"), files, work, dest)
}

// kernelPackages returns the packages that hold the kernel behind a metapackage.
func (a *apt) kernelPackages(ctx context.Context, dir, meta string) ([]string, error) {
	depends, err := a.run(ctx, dir, "apt-cache", "depends", meta)
	m := regexp.MustCompile(`Depends: linux-image-(\d\S+)`).FindSubmatch(depends)
	if m == nil {
		return nil, errors.Join(fmt.Errorf("apt finds no kernel behind the package %s", meta), a.updateErr, err)
	}
	version := string(m[1])
	names := []string{"linux-image-" + version}
	// After Debian 13 that package is empty, and depends on linux-binary-V, linux-modules-V and linux-base-V.
	depends, err = a.run(ctx, dir, "apt-cache", "depends", names[0])
	pieces := regexp.MustCompile(`(?m)Depends: (linux-[a-z]+-` + regexp.QuoteMeta(version) + `)$`)
	for _, m := range pieces.FindAllSubmatch(depends, -1) {
		names = append(names, string(m[1]))
	}
	return names, err
}
