package ship_test

import (
	"cmp"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/test/internal/rig"
)

const (
	module     = "github.com/seinit/seinit"
	modulePath = module + "/"
)

// shortName returns a package's folder in the checkout.
func shortName(path string) string {
	return cmp.Or(strings.TrimPrefix(strings.TrimPrefix(path, module), "/"), ".")
}

// list returns, for each package, the words of a go list template.
func list(t *testing.T, template string, packages ...string) map[string][]string {
	t.Helper()
	words := map[string][]string{}
	out := run(t, corpus.Checkout(t), []string{"CGO_ENABLED=0"},
		append([]string{"go", "list", "-f", "{{.ImportPath}} " + template}, packages...)...)
	for line := range strings.Lines(out) {
		fields := strings.Fields(line)
		words[shortName(fields[0])] = fields[1:]
	}
	return words
}

func TestImportsRunOneWay(t *testing.T) {
	t.Parallel()
	height := map[string]int{
		"textfile": 0,
		"internal": 1,
		"selinux":  2,
		"property": 3,
		"init":     4,
		"daemon":   4,
		"app":      4,
		"host":     5,
		"cmd":      6,
		"test":     7,
	}
	for pkg, imports := range list(t, `{{join .Imports " "}}`, "./...") {
		from, _, _ := strings.Cut(pkg, "/")
		for _, imported := range imports {
			name, ours := strings.CutPrefix(imported, modulePath)
			if to, _, _ := strings.Cut(name, "/"); ours && to != from && height[to] >= height[from] {
				t.Errorf("%s imports %s", pkg, name)
			}
		}
	}
}

func TestTargetProgramsCarryNothingOfTheHosts(t *testing.T) {
	t.Parallel()
	programs := []string{"./cmd/init", "./cmd/getprop", "./cmd/setprop", "./cmd/toolbox", "./cmd/diskinit"}
	for pkg, deps := range list(t, `{{join .Deps " "}}`, programs...) {
		for _, dep := range deps {
			hostOnly := []string{modulePath + "host", "cobra", "fsnotify", "go-containerregistry"}
			isPart := func(part string) bool { return strings.Contains(dep, part) }
			if dep == "testing" || slices.ContainsFunc(hostOnly, isPart) ||
				pkg == "cmd/init" && isPart(modulePath+"daemon") {
				t.Errorf("%s links %s", pkg, dep)
			}
		}
	}
}

func TestThePropertyClientNeedsOnlyXSys(t *testing.T) {
	t.Parallel()
	deps := list(t, `{{join .Deps " "}}`, "./property")["property"]
	if len(deps) == 0 {
		t.Fatal("go list names no dependency of property")
	}
	for _, dep := range deps {
		first, _, _ := strings.Cut(dep, "/")
		if strings.Contains(first, ".") && dep != "golang.org/x/sys/unix" &&
			!strings.HasPrefix(dep, modulePath+"property/internal/") {
			t.Errorf("property links %s", dep)
		}
	}
}

func TestEveryPackageSaysWhatItIsFor(t *testing.T) {
	t.Parallel()
	for pkg, doc := range list(t, `{{if .GoFiles}}{{.Doc}}{{else}}tests{{end}}`, "./...") {
		if len(doc) == 0 {
			t.Errorf("%s has no package comment", pkg)
		}
	}
}

func TestLinksInTheManualLeadSomewhere(t *testing.T) {
	t.Parallel()
	checkout := corpus.Checkout(t)
	link, code := regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]*))?\)`), regexp.MustCompile("(?s)```.*?```|`[^`\n]*`")
	for page := range strings.FieldsSeq(run(t, checkout, nil, "git", "ls-files", "*.md")) {
		prose := code.ReplaceAllString(rig.Read(t, filepath.Join(checkout, page)), "x")
		for _, m := range link.FindAllStringSubmatch(prose, -1) {
			target := filepath.Join(checkout, filepath.Dir(page), cmp.Or(m[1], filepath.Base(page)))
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if m[2] != "" && !slices.Contains(anchors(rig.Read(t, target)), m[2]) {
				t.Errorf("%s: %s has no section %s", page, m[1], m[2])
			}
		}
	}
}

// anchors returns the names by which links lead to the headings of a page.
func anchors(page string) []string {
	var all []string
	punctuation := regexp.MustCompile(`[^\w -]`)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)$`).FindAllStringSubmatch(page, -1) {
		words := punctuation.ReplaceAllString(strings.ToLower(heading[1]), "")
		all = append(all, strings.ReplaceAll(words, " ", "-"))
	}
	return all
}
