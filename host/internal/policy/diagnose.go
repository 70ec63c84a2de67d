package policy

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

var (
	parseError = regexp.MustCompile(`(?m)ERROR '(.*)' at token '(.*)' on line (\d+):$`)
	violation  = regexp.MustCompile(`(neverallow\w*) on line (?:\d+ of \S+ \(or line )?(\d+)(?: of policy.conf\))?` +
		` violated by\s+((allow\w*) (\S+) (\S+):(\S+) (.*?);?)(?m:$)`)
	conflict    = regexp.MustCompile(`conflicting TE rules? for \((\S+), (\S+):(\S+)\):\s+old was (\S+), new is (\S+)`)
	excess      = regexp.MustCompile(`(?m)exceeds bounds of parent (\S+)|bounds_report: +(\S+) (\S+) : (\S+) \{(.*)\}`)
	unknownName = regexp.MustCompile(`(?:unknown \w+|type|attribute|permission|class) (\S+)`)
	macroCall   = regexp.MustCompile(`(\w+)\(`)
)

// explainCheckpolicy turns checkpolicy's refusal into problems in the user's files.
// What it does not recognise is passed on in checkpolicy's own words.
func explainCheckpolicy(err error, conf *expansion) error {
	r, ok := errors.AsType[refusal](err)
	if !ok || len(conf.all()) == 0 {
		return err
	}
	var problems textfile.Problems
	// Only the first error is explained, since most later ones follow from it.
	if m := parseError.FindStringSubmatch(r.messages); m != nil {
		if repeated := explainRepeat(conf, m[1]); repeated != nil {
			return repeated
		}
		pos, message := explainParseError(conf, m[1], m[2], conf.index(atoi(m[3])))
		problems.Errorf(pos, "%s", message)
		return problems
	}
	rules := expanded{conf: conf}.parse().Bind(nil)
	explainViolations(&problems, r.messages, conf, rules)
	if m := conflict.FindStringSubmatch(r.messages); m != nil {
		access := te.Access{Source: m[1], Target: m[2], Class: m[3]}
		for _, pos := range granting(rules, policydb.TypeTransition, access, m[4]+" "+m[5]) {
			problems.Errorf(pos, "the transitions for %s %s:%s conflict: one gives %s, another %s",
				m[1], m[2], m[3], m[4], m[5])
		}
	}
	explainExcess(&problems, r.messages, rules)
	if len(problems) == 0 {
		return err
	}
	return problems
}

// atoi is for what a pattern has matched as digits.
func atoi(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

func codeOf(l outputLine) string {
	code, _, _ := strings.Cut(l.text, "#")
	return strings.TrimSpace(code)
}

// explainParseError finds the line at fault. checkpolicy names the one where it noticed,
// which may be further down, or in the next file.
func explainParseError(conf *expansion, message, token string, index int) (textfile.Pos, string) {
	lines := conf.all()
	if message != "syntax error" {
		if m := unknownName.FindStringSubmatch(message); m != nil {
			index = lastMention(lines, index, m[1])
		}
		if message == "unrecognized character" {
			message += " " + strconv.QuoteToASCII(token)
		}
		return conf.origin(index), message
	}
	code := codeOf(lines[index])
	if m := macroCall.FindStringSubmatch(code); m != nil && m[1] == token {
		return conf.origin(index), "syntax error: there is no macro " + token
	}
	if token == "" {
		return conf.origin(index), "the policy ends too soon: it needs roles, users and initial_sid_contexts"
	}
	previous := index - 1
	for previous >= 0 && codeOf(lines[previous]) == "" {
		previous--
	}
	if previous >= 0 && strings.HasPrefix(code, token) && startsStatement(token) {
		before := codeOf(lines[previous])
		if !strings.HasSuffix(before, ";") && !strings.HasSuffix(before, "{") {
			return conf.origin(previous), "syntax error: this statement lacks its closing ;"
		}
	}
	return conf.origin(index), "syntax error at '" + token + "' in: " + code[:min(len(code), 200)]
}

func startsStatement(word string) bool {
	return slices.Contains(strings.Fields(`allow allowxperm attribute auditallow bool dontaudit dontauditxperm
		expandattribute if mlsconstrain neverallow neverallowxperm permissive policycap range_transition role
		type type_transition typealias typeattribute typebounds user`), word)
}

// lastMention returns the line that holds a name, in the statement that ends on the given line.
func lastMention(lines []outputLine, end int, name string) int {
	for i := end; i >= 0; i-- {
		code := codeOf(lines[i])
		for t := range te.Tokens(code) {
			if t.Text == name {
				return i
			}
		}
		if i < end && strings.HasSuffix(code, ";") {
			break
		}
	}
	return end
}

// maxViolations bounds the search. One rule on an attribute can break a neverallow for thousands of types.
const maxViolations = 2000

// explainViolations is for the few neverallows that are left to checkpolicy. It reports each statement that breaks one
// once, with one example.
func explainViolations(problems *textfile.Problems, messages string, conf *expansion, rules *te.Rules) {
	neverallowAt := conf.neverallowFinder()
	seen := map[[2]textfile.Pos]bool{}
	for _, m := range violation.FindAllStringSubmatch(messages, maxViolations) {
		keyword, example := m[1], strings.Join(strings.Fields(m[3]), " ")
		neverallow := neverallowAt(atoi(m[2]))
		culprits := granting(rules, policydb.RuleKind(m[4]), te.Access{Source: m[5], Target: m[6], Class: m[7]}, m[8])
		if len(culprits) == 0 {
			culprits = []textfile.Pos{neverallow}
		}
		for _, culprit := range culprits {
			if key := [2]textfile.Pos{neverallow, culprit}; !seen[key] {
				seen[key] = true
				problems.Errorf(culprit, violationFormat, keyword, neverallow, example)
			}
		}
	}
}

// neverallowFinder returns a function that takes the line on which a neverallow ends, as the compilers give it,
// and returns the user's line on which it starts.
func (e *expansion) neverallowFinder() func(end int) textfile.Pos {
	starts := map[int]int{}
	for s := range statements(e.text, neverallowKeywords...) {
		starts[s[len(s)-1].Line] = s[0].Line
	}
	return func(end int) textfile.Pos { return e.at(cmp.Or(starts[end], end)) }
}

// granting returns the lines behind a rule that checkpolicy has printed, of which rest is all after the class.
func granting(rules *te.Rules, kind policydb.RuleKind, a te.Access, rest string) []textfile.Pos {
	var found []*te.Rule
	for word := range strings.FieldsSeq(strings.NewReplacer("{", " ", "}", " ", "-0x", " 0x").Replace(rest)) {
		number, err := strconv.ParseUint(word, 0, 16)
		if kind != policydb.AllowXperm {
			a.Perm = word
			found = append(found, rules.Granting(kind, a)...)
		} else if err == nil {
			found = append(found, rules.Listing(kind, a, uint16(number))...)
		}
	}
	var lines []textfile.Pos
	for _, rule := range found {
		if !slices.Contains(lines, rule.Pos()) {
			lines = append(lines, rule.Pos())
		}
	}
	return lines
}

// explainExcess reports the rules that give a type more than the type that bounds it.
func explainExcess(problems *textfile.Problems, messages string, rules *te.Rules) {
	parent := ""
	seen := map[textfile.Pos]bool{}
	for _, m := range excess.FindAllStringSubmatch(messages, maxViolations) {
		if m[1] != "" {
			parent = m[1]
			continue
		}
		for _, pos := range granting(rules, policydb.Allow, te.Access{Source: m[2], Target: m[3], Class: m[4]}, m[5]) {
			if !seen[pos] {
				seen[pos] = true
				problems.Errorf(pos, "typebounds limits %s to what %s may do, which forbids: allow %s %s:%s { %s };",
					m[2], parent, m[2], m[3], m[4], strings.Join(strings.Fields(m[5]), " "))
			}
		}
	}
}
