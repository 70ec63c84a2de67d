package policy

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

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
	rules := indexRules(conf.text)
	explainViolations(&problems, r.messages, conf, rules)
	if m := conflict.FindStringSubmatch(r.messages); m != nil {
		for _, line := range rules.find(expandedRule{"type_transition", m[1], m[2], m[3], m[4:]}) {
			problems.Errorf(conf.at(line), "the transitions for %s %s:%s conflict: one gives %s, another %s",
				m[1], m[2], m[3], m[4], m[5])
		}
	}
	explainExcess(&problems, r.messages, conf, rules)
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
		for t := range tokens(code) {
			if t.text == name {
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

// explainViolations reports each statement that breaks a neverallow once, with one example.
func explainViolations(problems *textfile.Problems, messages string, conf *expansion, rules *ruleIndex) {
	found := violation.FindAllStringSubmatch(messages, maxViolations)
	if len(found) == 0 {
		return
	}
	// checkpolicy gives the line on which a neverallow ends.
	starts := map[int]int{}
	for s := range statements(conf.text, "neverallow", "neverallowxperm") {
		starts[s[len(s)-1].line] = s[0].line
	}
	seen := map[[2]int]bool{}
	for _, m := range found {
		keyword, line, example := m[1], atoi(m[2]), strings.Join(strings.Fields(m[3]), " ")
		if start, ok := starts[line]; ok {
			line = start
		}
		rule := expandedRule{keyword: m[4], source: m[5], target: m[6], class: m[7]}
		if rule.keyword == "allow" {
			rule.anyOf = strings.Fields(strings.Trim(m[8], "{}"))
		}
		culprits := rules.find(rule)
		if len(culprits) == 0 {
			culprits = []int{line}
		}
		for _, culprit := range culprits {
			if key := [2]int{line, culprit}; !seen[key] {
				seen[key] = true
				problems.Errorf(conf.at(culprit), "the %s at %s forbids: %s", keyword, conf.at(line), example)
			}
		}
	}
}

// explainExcess reports the rules that give a type more than the type that bounds it.
func explainExcess(problems *textfile.Problems, messages string, conf *expansion, rules *ruleIndex) {
	parent := ""
	seen := map[int]bool{}
	for _, m := range excess.FindAllStringSubmatch(messages, maxViolations) {
		if m[1] != "" {
			parent = m[1]
			continue
		}
		perms := strings.Fields(m[5])
		for _, line := range rules.find(expandedRule{"allow", m[2], m[3], m[4], perms}) {
			if !seen[line] {
				seen[line] = true
				problems.Errorf(conf.at(line),
					"typebounds limits %s to what %s may do, which forbids: allow %s %s:%s { %s };",
					m[2], parent, m[2], m[3], m[4], strings.Join(perms, " "))
			}
		}
	}
}
