package debian

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/tools"
	"github.com/seinit/seinit/textfile"
)

const (
	mirrorEnv    = "SEINIT_DEBIAN_MIRROR"
	suiteEnv     = "SEINIT_DEBIAN_SUITE"
	sourcesEnv   = "SEINIT_APT_SOURCES"
	defaultSuite = "bookworm"
	keyring      = "/usr/share/keyrings/debian-archive-keyring.gpg"
)

// namedSuite returns the release of Debian that the user asks for, if any.
func namedSuite() (string, error) {
	name := os.Getenv(suiteEnv)
	if name != "" && !regexp.MustCompile(`^[a-z][a-z0-9.-]*$`).MatchString(name) {
		return "", fmt.Errorf("%s=%q: expected the name of a release, such as trixie or testing", suiteEnv, name)
	}
	return name, nil
}

// debianSources returns a sources.list, or nothing where the machine's own sources will do.
func debianSources(ctx context.Context) (string, error) {
	if name := os.Getenv(sourcesEnv); name != "" {
		list, err := textfile.Read(name)
		if err != nil {
			return "", fmt.Errorf("%s: %w", sourcesEnv, err)
		}
		return list.Text + "\n", nil // even an empty one stands in place of the machine's
	}
	suite, err := namedSuite()
	if err != nil {
		return "", err
	}
	mirrors := strings.Fields(os.Getenv(mirrorEnv))
	release, _ := os.ReadFile("/etc/os-release") // without it the machine is not Debian
	if len(mirrors) == 0 && regexp.MustCompile(`(?m)^ID="?debian"?$`).Match(release) {
		if suite == "" {
			return "", nil
		}
		mirrors = machineMirrors(ctx, release)
	}
	if len(mirrors) == 0 {
		mirrors = debootstrapMirrors()
	}
	if len(mirrors) == 0 {
		return "", fmt.Errorf("this machine's apt knows no Debian mirror: "+
			"set %s, or install debootstrap to use its default", mirrorEnv)
	}
	if _, err := os.Stat(keyring); err != nil {
		return "", errors.New("downloads from Debian cannot be verified: install debian-archive-keyring")
	}
	var list strings.Builder
	for _, mirror := range mirrors {
		fmt.Fprintf(&list, "deb [signed-by=%s] %s %s main\n", keyring, mirror, cmp.Or(suite, defaultSuite))
	}
	return list.String(), nil
}

// machineMirrors returns the archives from which a Debian machine takes its own release. If one of them is a third
// party's, Debian's keyring rules it out later.
func machineMirrors(ctx context.Context, osRelease []byte) []string {
	own := []string{"oldstable", "stable", "testing", "unstable", "sid"}
	if m := regexp.MustCompile(`(?m)^VERSION_CODENAME="?([a-z]+)`).FindSubmatch(osRelease); m != nil {
		own = append(own, string(m[1]))
	}
	// If apt cannot read its sources, it knows no mirror.
	targets, _ := tools.Output(ctx, nil, "apt-get", "indextargets", "--no-release-info",
		"--format", "$(RELEASE) $(REPO_URI)", "Identifier: Packages", "Component: main")
	var mirrors []string
	for line := range strings.Lines(string(targets)) {
		release, mirror, _ := strings.Cut(strings.TrimSpace(line), " ")
		if slices.Contains(own, release) && !slices.Contains(mirrors, mirror) {
			mirrors = append(mirrors, mirror)
		}
	}
	return mirrors
}

func debootstrapMirrors() []string {
	path, err := tools.Find("debootstrap")
	if err != nil {
		return nil
	}
	script, _ := os.ReadFile(path) // unreadable is as good as absent
	if m := regexp.MustCompile(`(?m)^DEF_MIRROR="([^"$]+/debian)"`).FindSubmatch(script); m != nil {
		return []string{string(m[1])}
	}
	return nil
}
