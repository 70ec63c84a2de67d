package rc

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestReferenceMatchesTheTables(t *testing.T) {
	page, err := os.ReadFile("../../../docs/rc.md")
	if err != nil {
		t.Fatal(err)
	}
	rows := func(heading string) (cells [][]string) {
		_, section, _ := strings.Cut(string(page), "\n## "+heading+"\n")
		section, _, _ = strings.Cut(section, "\n## ")
		_, section, _ = strings.Cut(section, "---|\n")
		for _, row := range regexp.MustCompile(`(?m)^\| (.*)\|$`).FindAllStringSubmatch(section, -1) {
			cells = append(cells, regexp.MustCompile(` ?\B\| ?`).Split(strings.ReplaceAll(row[1], `\|`, "¦"), -1))
		}
		return cells
	}
	for column, c := range []struct {
		heading  string
		keywords []Keyword
	}{{"Commands", Commands()}, {"Service options", Options()}} {
		var want, got []string
		for _, k := range c.keywords {
			if k.Skipped == "" {
				want = append(want, "`"+strings.TrimSpace(k.Name+" "+strings.ReplaceAll(k.Usage, "|", "¦"))+"`")
			} else {
				want = append(want, "skipped for "+k.Skipped+": `"+k.Name+"`")
			}
		}
		for _, row := range rows(c.heading) {
			got = append(got, row[0])
		}
		for _, row := range rows("Skipped words") {
			for _, word := range regexp.MustCompile("`[^`]*`").FindAllString(row[1+column], -1) {
				got = append(got, "skipped for "+row[0]+": "+word)
			}
		}
		slices.Sort(want)
		slices.Sort(got)
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%s (-table +page):\n%s", c.heading, diff)
		}
	}
	_, example, _ := strings.Cut(string(page), "```\n")
	example, _, _ = strings.Cut(example, "```")
	if f, problems := Parse(decode(t, example), unset); len(problems) > 0 || len(f.Services) == 0 {
		t.Errorf("the example: %v", problems)
	}
}
