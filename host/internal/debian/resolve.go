package debian

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// Pin names one build of a package, whatever mirror it comes from.
type Pin struct {
	Name    string `json:"name"`
	Version string `json:"version"`
	SHA256  string `json:"sha256,omitempty"`
}

func (p Pin) String() string { return p.Name + " " + p.Version }

// Request says which packages a system is to have.
type Request struct {
	Install []string // each NAME or NAME=VERSION
	Without []string // packages on which a dependency counts as met
	Keep    []Pin    // versions to prefer, as long as the archive has them
}

// Resolve lets apt choose the packages that meet a request, and puts them into the cache. They are sorted by name.
// The base is the cache's own if it has one, and else the newest.
func (c Cache) Resolve(ctx context.Context, r Request) (pins []Pin, base Base, err error) {
	base = c.Base
	err = c.withApt(ctx, func(a *apt, work string) error {
		pins, err = a.resolve(ctx, work, c.Arch.Debian, r)
		if err != nil {
			return errors.Join(err, a.updateErr)
		}
		if a.updateErr != nil {
			fmt.Fprintf(c.Progress, "seinit: warning: the versions may not be the newest: %v\n", a.updateErr)
		}
		if len(base) == 0 {
			base, err = c.newestBase(ctx, a, work)
			if err != nil {
				return err
			}
		}
		return c.downloadPins(ctx, a, work, slices.DeleteFunc(slices.Clone(pins), hasDeb))
	})
	return pins, base, err
}

// withApt calls use with fresh package lists and an empty folder, while no other seinit fetches for this target.
func (c Cache) withApt(ctx context.Context, use func(a *apt, work string) error) error {
	return c.locked(ctx, func(dir, work string) error {
		a, err := c.openApt(ctx, filepath.Join(dir, "apt"))
		if err != nil {
			return err
		}
		return use(a, work)
	})
}

// standInStatus makes apt take a name for installed, in a version that meets any lower bound.
const standInStatus = `Package: seinit-without-%[1]s
Status: install ok installed
Architecture: %[2]s
Multi-Arch: allowed
Version: 1
Provides: %[1]s (= 9999:0)

`

var (
	simulatedInstall = regexp.MustCompile(`(?m)^Inst (\S+) \((\S+) `)
	aptProgress      = regexp.MustCompile(`(?m)^(Reading|Building|Solving) .*\.\.\.\n`)
)

func (a *apt) resolve(ctx context.Context, work, arch string, r Request) ([]Pin, error) {
	var status, preferences strings.Builder
	for _, name := range r.Without {
		fmt.Fprintf(&status, standInStatus, name, arch)
	}
	for _, pin := range r.Keep {
		fmt.Fprintf(&preferences, "Package: %s\nPin: version %s\nPin-Priority: 1001\n\n", pin.Name, pin.Version)
	}
	args := []string{"install", "--simulate", "--no-install-recommends", "--no-install-suggests",
		"-o", "APT::Cmd::Pattern-Only=true", // a name is never a regular expression
		"-o", "APT::Immediate-Configure=false"}
	for i, file := range []struct{ setting, text string }{
		{"Dir::State::status", status.String()},
		{"Dir::State::extended_states", ""},
		{"Dir::Etc::Preferences", preferences.String()},
	} {
		path := filepath.Join(work, fmt.Sprint("setting", i))
		if err := os.WriteFile(path, []byte(file.text), 0o644); err != nil {
			return nil, err
		}
		args = append(args, "-o", file.setting+"="+path)
	}
	// apt says on one stream that it failed, and on the other which dependency or which providers are the cause.
	plan, err := a.runJoined(ctx, work, "apt-get", append(args, r.Install...)...)
	if err != nil {
		return nil, errors.New(aptProgress.ReplaceAllString(err.Error(), ""))
	}
	var pins []Pin
	for _, m := range simulatedInstall.FindAllStringSubmatch(string(plan), -1) {
		pins = append(pins, Pin{Name: m[1], Version: m[2]})
	}
	offered, err := a.offered(ctx, work, pins)
	if err != nil {
		return nil, err
	}
	for i, pin := range pins {
		at := slices.IndexFunc(offered, func(o Pin) bool { return o.Name == pin.Name && o.Version == pin.Version })
		if at < 0 {
			return nil, fmt.Errorf("the archive gives no SHA-256 for %s, so it cannot be pinned", pin)
		}
		pins[i] = offered[at]
	}
	slices.SortFunc(pins, func(a, b Pin) int { return strings.Compare(a.Name, b.Name) })
	return pins, nil
}

// offered returns every version that the archive has of these packages.
func (a *apt) offered(ctx context.Context, work string, pins []Pin) ([]Pin, error) {
	var names []string
	for _, pin := range pins {
		names = append(names, pin.Name)
	}
	return a.show(ctx, work, "--all-versions", names...)
}

func (a *apt) show(ctx context.Context, work, versions string, names ...string) ([]Pin, error) {
	args := append([]string{"show", versions, "-o", "APT::Cmd::Pattern-Only=true"}, names...)
	records, _ := a.run(ctx, work, "apt-cache", args...) // it fails if it knows none of them
	var offered []Pin
	for record := range strings.SplitSeq(string(records), "\n\n") {
		field := func(name string) string {
			_, rest, _ := strings.Cut("\n"+record, "\n"+name+": ")
			value, _, _ := strings.Cut(rest, "\n")
			return value
		}
		if field("SHA256") != "" {
			offered = append(offered, Pin{field("Package"), field("Version"), field("SHA256")})
		}
	}
	return offered, context.Cause(ctx)
}
