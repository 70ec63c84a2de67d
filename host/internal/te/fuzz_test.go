package te

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/testpolicy"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// A built folder's policy.conf may be damaged, or belong to another binary.
func FuzzParse(f *testing.F) {
	policy := must.Get(policydb.Load(testpolicy.Compile(f, 33, true)))
	g := generator{Rand: rand.New(rand.NewPCG(0, 0))}
	conf, _ := confOf(g.declarations(), []trial{g.trial()})
	f.Add(conf, "")
	f.Add("type web; attribute domain; neverallow domain ~web:file *; allow web self:file read;\n"+
		"neverallowxperm * *:file ioctl { 0x5401 };",
		"(typeattributeset a (and (domain) (not (a))))(neverallow a web_file (file (not (write))))\n"+
			`(booleanif b (true (allowx web self (ioctl file (range 1 2)))))(typetransition a b c "d" e)`)
	f.Fuzz(func(t *testing.T, conf, module string) {
		source := Parse(conf, []textfile.File{{Name: "m.cil", Text: module}}, lineOnly)
		rest := source.WithoutNeverallows(conf)
		if len(rest) != len(conf) || strings.Count(rest, "\n") != strings.Count(conf, "\n") {
			t.Errorf("the lines have moved:\n%s", rest)
		}
		rules := source.Bind(policy)
		for _, breach := range rules.Check().Broken {
			for culprit, offences := range breach.Culprits() {
				for offence := range offences {
					if culprit.String() == "" || offence.String() == "" {
						t.Error("a culprit has no words")
					}
				}
			}
		}
		for rule := range policy.Rules() {
			rules.Origins(rule)
		}
		rules.With("new", "domain").Forbidding(Access{"new", "web_file", "file", "ioctl"}, 0x5401)
	})
}
