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
	"strings"

	"github.com/seinit/seinit/host/internal/tools"
)

const (
	mirrorEnv = "SEINIT_DEBIAN_MIRROR"
	suiteEnv  = "SEINIT_DEBIAN_SUITE"
	suite     = "bookworm"
	keyring   = "/usr/share/keyrings/debian-archive-keyring.gpg"

	supplyHint = `Or supply the files yourself:
  --busybox FILE  a static busybox
  --shell FILE    a static mksh
  --kernel FILE   a kernel with SELinux, ext4 and virtio (not needed for a container)
  --modules DIR   that kernel's lib/modules/VERSION, unless its drivers are built in`
)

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
			return nil, fmt.Errorf("cannot fetch Debian's kernel, busybox and mksh: this machine has no %s.\n"+
				"Copy %s from a machine where 'seinit fetch' has run.\n%s", name, filepath.Dir(state), supplyHint)
		}
	}
	for _, dir := range []string{"lists/partial", "cache/archives/partial", "none"} {
		if err := os.MkdirAll(filepath.Join(state, dir), 0o755); err != nil {
			return nil, err
		}
	}
	sources, err := debianSources()
	if err != nil {
		return nil, fmt.Errorf("%w\n%s", err, supplyHint)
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

// debianSources returns a sources.list, or nothing where the machine's own sources are Debian's.
func debianSources() (string, error) {
	mirror := os.Getenv(mirrorEnv)
	if mirror == "" {
		release, _ := os.ReadFile("/etc/os-release") // without it the machine is not Debian
		if regexp.MustCompile(`(?m)^ID="?debian"?$`).Match(release) {
			return "", nil
		}
		mirror = debootstrapMirror()
		if mirror == "" {
			return "", fmt.Errorf("this machine is not Debian, so its apt knows no Debian mirror: "+
				"set %s, or install debootstrap to use its default", mirrorEnv)
		}
	}
	if _, err := os.Stat(keyring); err != nil {
		return "", errors.New("downloads from Debian cannot be verified: install debian-archive-keyring")
	}
	name := os.Getenv(suiteEnv)
	if name == "" {
		name = suite
	}
	return fmt.Sprintf("deb [signed-by=%s] %s %s main\n", keyring, mirror, name), nil
}

func debootstrapMirror() string {
	path, err := tools.Find("debootstrap")
	if err != nil {
		return ""
	}
	script, _ := os.ReadFile(path) // unreadable is as good as absent
	if m := regexp.MustCompile(`(?m)^DEF_MIRROR="([^"$]+/debian)"`).FindSubmatch(script); m != nil {
		return string(m[1])
	}
	return ""
}

func (a *apt) run(ctx context.Context, dir, program string, args ...string) ([]byte, error) {
	return tools.Output(ctx, func(cmd *exec.Cmd) {
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "LC_ALL=C")
	}, program, append(a.options[:len(a.options):len(a.options)], args...)...)
}

// download unpacks the package of a part, and returns its name and version.
func (c Cache) download(ctx context.Context, a *apt, part Part, work, unpacked string) (string, error) {
	name := map[Part]string{Kernel: c.Arch.KernelPackage, Busybox: "busybox-static", Shell: "mksh"}[part]
	if part == Kernel {
		depends, err := a.run(ctx, work, "apt-cache", "depends", name)
		m := regexp.MustCompile(`Depends: (linux-image-\d\S+)`).FindSubmatch(depends)
		if m == nil {
			return "", errors.Join(fmt.Errorf("apt finds no kernel behind the package %s", name), a.updateErr, err)
		}
		name = string(m[1])
	}
	fmt.Fprintf(c.Progress, "seinit: fetching %s for %s\n", name, c.Arch.Name)
	if _, err := a.run(ctx, work, "apt-get", "download", name); err != nil {
		return "", errors.Join(a.updateErr, err)
	}
	debs, _ := fs.Glob(os.DirFS(work), "*.deb") // the pattern is well formed
	if len(debs) != 1 {
		return "", fmt.Errorf("apt-get download %s left %d packages", name, len(debs))
	}
	_, err := tools.Output(ctx, nil, "dpkg-deb", "-x", filepath.Join(work, debs[0]), unpacked)
	return strings.TrimSuffix(debs[0], ".deb"), err
}
