package te

import (
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/host/internal/xperm"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// Parse reads a policy.conf and the modules that are linked with it. It cannot fail: it passes over what it does
// not understand.
func Parse(conf string, modules []textfile.File, locate Locator) *Source {
	s := &Source{
		locate: locate, declared: map[string][]string{}, attributes: map[string]bool{}, inConf: map[string]bool{},
		definitions: map[string][]node{}, unread: map[string]bool{}, linked: len(modules) > 0,
		bySource: map[sourceKey][]*Rule{},
	}
	p := confParser{Source: s, scanner: scanner{text: conf, line: 1}}
	p.advance()
	for p.token.Text != "" {
		p.statement()
	}
	for _, module := range modules {
		s.parseModule(module)
	}
	return s
}

// confParser needs no grammar for the statements that it passes over, since keywords are reserved.
type confParser struct {
	*Source
	scanner
	token Token // the next one

	booleans []string // of the last if statement
	depth    int      // of the braces of that statement
	// pastRules is set by the first statement that no rule may follow.
	pastRules bool
	// pool is the memory that the names of sets are cut from. Each rule overwrites those before it.
	pool []string
}

// advance returns the next token.
func (p *confParser) advance() Token {
	t := p.token
	p.token = p.next()
	return t
}

// accept takes the next token if it has this text.
func (p *confParser) accept(text string) bool {
	found := p.token.Text == text
	if found {
		p.advance()
	}
	return found
}

func (p *confParser) expect(text string) {
	if !p.accept(text) {
		p.irregular = true
	}
}

func (p *confParser) name() string {
	if !p.token.IsName() {
		p.irregular = true
	}
	return p.advance().Text
}

func (p *confParser) statement() {
	first := p.advance()
	switch keyword := first.keyword(); keyword {
	case "allow", "auditallow", "dontaudit", "neverallow", "type_transition", "type_member", "type_change",
		"allowxperm", "auditallowxperm", "dontauditxperm", "neverallowxperm":
		p.rule(policydb.RuleKind(keyword), first)
	case "type", "typealias", "typeattribute":
		p.declaration(keyword)
	case "attribute":
		name := p.name()
		p.attributes[name], p.inConf[name] = true, true
	case "if":
		p.booleans = nil
		for p.token.Text != "" && p.token.Text != "{" {
			if t := p.advance(); t.IsName() && !t.Is("and", "or", "xor", "not", "eq") {
				p.booleans = append(p.booleans, t.Text)
			}
		}
		p.booleans = sortedSet(p.booleans)
		fallthrough
	case "else":
		p.expect("{")
		p.depth = 1
	case "{":
		if p.depth > 0 {
			p.depth++
		}
	case "}":
		p.depth = max(p.depth-1, 0)
	case "typebounds":
		p.bounded = true
	case "role":
		p.noteParent()
	case "user":
		p.noteParent()
		p.pastRules = true
	case "optional", "require", "tunable":
		p.irregular = true
	}
}

// noteParent looks at the name that is being declared: a.b is bounded by a.
func (p *confParser) noteParent() { p.bounded = p.bounded || strings.Contains(p.token.Text, ".") }

func sortedSet(names []string) []string {
	slices.Sort(names)
	return slices.Compact(names)
}

// declaration reads the rest of "type NAME alias SET, ATTRIBUTES;", and of the two statements that give its parts.
func (p *confParser) declaration(keyword string) {
	p.noteParent()
	name := p.name()
	if keyword == "type" {
		p.inConf[name] = true
	}
	if p.token.Is("alias") {
		p.advance()
		for _, alias := range p.set().included {
			p.declared[name], p.inConf[alias] = append(p.declared[name], alias), true
		}
	}
	for p.accept(",") || keyword == "typeattribute" && p.token.IsName() {
		p.declared[name] = append(p.declared[name], p.name())
	}
	p.expect(";")
}

func (p *confParser) rule(kind policydb.RuleKind, first Token) {
	r := &Rule{Kind: kind, source: p.Source, line: first.Line, offset: first.Offset}
	if p.depth > 0 {
		r.booleans = p.booleans
	}
	p.pool = p.pool[:0]
	t := p.terms(kind)
	switch {
	case p.token.Text != ";" || p.pastRules || p.depth > 0 && r.isNeverallow():
		p.irregular = true
	case t.classes.included != nil || kind != policydb.Allow: // or it is between roles
		r.Text = p.text[first.Offset : p.advance().Offset+1]
		p.add(r, t.sources)
	}
}

// terms reads a rule from after its keyword up to its semicolon.
func (p *confParser) terms(kind policydb.RuleKind) terms {
	t := terms{sources: p.set(), targets: p.set()}
	if kind == policydb.Allow && p.token.Text == ";" {
		return t
	}
	if i := slices.Index(t.targets.included, "self"); i >= 0 && !t.targets.complement {
		t.targets.included, t.targets.self = slices.Delete(t.targets.included, i, i+1), true
	}
	p.expect(":")
	t.classes, t.perms = p.set(), p.set()
	if strings.HasSuffix(string(kind), "xperm") {
		t.numbers = p.numbers()
	} else if kind == policydb.TypeTransition && strings.HasPrefix(p.token.Text, `"`) {
		t.object = strings.Trim(p.advance().Text, `"`)
	}
	return t
}

// set reads a set of names.
func (p *confParser) set() set {
	if p.accept("*") {
		return set{complement: true}
	}
	s := set{complement: p.accept("~")}
	start := len(p.pool)
	if p.accept("{") {
		p.members(func() {
			if p.accept("-") {
				s.excluded = append(s.excluded, p.name())
			} else {
				p.pool = append(p.pool, p.name())
			}
		})
	} else {
		p.pool = append(p.pool, p.name())
		if !s.complement && p.accept("-") {
			s.excluded = []string{p.name()}
		}
	}
	s.included = slices.Clip(p.pool[start:])
	return s
}

// members reads up to the brace that closes a set, however they nest. The function reads each member.
func (p *confParser) members(member func()) {
	empty := true
	for depth := 1; depth > 0; {
		switch p.token.Text {
		case "{":
			p.advance()
			depth, empty = depth+1, true
		case "}":
			p.advance()
			depth--
			p.irregular = p.irregular || empty
		case ";", "":
			p.irregular = true
			return
		default:
			member()
			empty = false
		}
	}
}

// numbers reads a set of extended permissions.
func (p *confParser) numbers() xperm.Set {
	var all xperm.Set
	member := func() {
		// A range is one token or up to three, depending on its spaces.
		text := p.name()
		if strings.HasSuffix(text, "-") {
			text += p.name()
		} else if p.accept("-") {
			text += "-" + p.name()
		}
		first, last, isRange := strings.Cut(text, "-")
		if !isRange {
			last = first
		}
		run, ok := parseRun(first, last)
		all, p.irregular = append(all, run...), p.irregular || !ok
	}
	complement := p.accept("~")
	if p.accept("{") {
		p.members(member)
	} else {
		p.irregular = p.irregular || strings.Contains(p.token.Text, "-") // older compilers want braces around a range
		member()
	}
	if complement {
		return xperm.All.Without(all.Union(nil))
	}
	return all.Union(nil)
}

// parseRun keeps the low 16 bits of each number, as the compilers and the kernel do.
func parseRun(firstText, lastText string) (xperm.Set, bool) {
	first, firstErr := strconv.ParseUint(firstText, 0, 32)
	last, lastErr := strconv.ParseUint(lastText, 0, 32)
	onlyInGo := strings.ContainsAny(firstText+lastText, "_oOX") || strings.HasPrefix(firstText, "0b")
	if firstErr != nil || lastErr != nil || onlyInGo || uint16(first) > uint16(last) {
		return nil, false
	}
	return xperm.Between(uint16(first), uint16(last)), true
}

// WithoutNeverallows returns the policy.conf that was parsed, with spaces in place of the neverallows that Check
// takes on. All else keeps its line.
func (s *Source) WithoutNeverallows(conf string, keep ...*Rule) string {
	if s.irregular {
		return conf
	}
	text := []byte(conf)
	for _, r := range s.rules {
		if r.isNeverallow() && r.module == "" && !slices.Contains(keep, r) {
			for t := range Tokens(r.Text) {
				for i := range len(t.Text) {
					text[r.offset+t.Offset+i] = ' '
				}
			}
		}
	}
	return string(text)
}
