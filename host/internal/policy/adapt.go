package policy

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/textfile"
)

// This file fits a policy to the installed compilers, which may be older or newer than its own.

// probeBase is the least policy.conf that compiles. The statements to try go in the place of %s.
const probeBase = `class process
class netlink_route_socket
sid kernel
class process { transition dyntransition }
class netlink_route_socket { ioctl nlmsg }
type t;
bool b true;
allow t t:process transition;
%s
role r;
role r types t;
user u roles r;
sid kernel u:r:t
`

// understands asks checkpolicy whether it knows a statement, and can write it in the chosen format.
// secilc comes from the same release, and is taken to know the same.
func (b *builder) understands(ctx context.Context, statement string) (bool, error) {
	const name = "probe.conf"
	if err := b.write(name, fmt.Sprintf(probeBase, statement)); err != nil {
		return false, err
	}
	_, _, err := checkpolicy.run(ctx, b.work, "-c", strconv.Itoa(b.Version), "-o", os.DevNull, name)
	if _, refused := errors.AsType[refusal](err); refused {
		return false, nil
	}
	return err == nil, err
}

// newCapabilities are the policy capabilities that an installed checkpolicy may be too old for.
// Any other name that it does not know is a mistake.
var newCapabilities = []string{
	"genfs_seclabel_symlinks", "ioctl_skip_cloexec", "userspace_initial_context", "netlink_xperm",
	"netif_wildcard", "genfs_seclabel_wildcard", "functionfs_seclabel", "memfd_class", "bpf_token_perms",
}

// lacksCapability warns of a policy capability that is too new for the compilers. Without it,
// the policy gives the verdicts that it gives on any kernel that does not know the capability either.
func (b *builder) lacksCapability(ctx context.Context, name string, pos func() textfile.Pos) (bool, error) {
	if !slices.Contains(newCapabilities, name) {
		return false, nil
	}
	known, err := b.understands(ctx, "policycap "+name+";")
	if err != nil || known {
		return false, err
	}
	b.warnOnce(pos(), "the installed checkpolicy is too old for the capability "+name+
		", so it is left out: the verdicts are those of a kernel that lacks it")
	return true, nil
}

// lacksNetlink warns, at the first rule that has them, if nlmsg extended permissions are too new for the compilers.
// They have an effect only under the capability netlink_xperm, which is then left out as well.
func (b *builder) lacksNetlink(ctx context.Context, first textfile.Pos) (bool, error) {
	known, err := b.understands(ctx, "allowxperm t t:netlink_route_socket nlmsg 0x12;")
	if err != nil || known {
		return false, err
	}
	b.warnOnce(first, "the installed checkpolicy is older than 3.8, so this and all other nlmsg extended permissions "+
		"are left out: as on Linux before 6.13, nlmsg_read and nlmsg_write decide")
	return true, nil
}

// adaptConf edits policy.conf, and moves nothing to another line.
func (b *builder) adaptConf(ctx context.Context, conf *expansion) error {
	conf.text = withXpermKeywords(conf.text)
	text := []byte(conf.text)
	var netlink []te.Token
	for s := range statements(conf.text, append([]string{"policycap"}, xpermRules...)...) {
		switch {
		case s[0].Is("policycap"):
			lacks, err := b.lacksCapability(ctx, s[1].Text, func() textfile.Pos { return conf.at(s[0].Line) })
			if err != nil {
				return err
			}
			if lacks {
				blank(text, s...)
			}
		case isNetlinkRule(s):
			netlink = append(netlink, s...)
		default:
			narrowCommands(text, s)
		}
	}
	if len(netlink) > 0 {
		lacks, err := b.lacksNetlink(ctx, conf.at(netlink[0].Line))
		if err != nil {
			return err
		}
		if lacks {
			blank(text, netlink...)
		}
	}
	conf.text, conf.output, conf.samples = string(text), nil, nil
	return b.refuseConditionalXperms(ctx, conf)
}

// afterClasses returns the rest of a rule, from its permissions or its kind of extended permission on.
func afterClasses(rule []te.Token) []te.Token {
	colon := slices.IndexFunc(rule, func(t te.Token) bool { return t.Text == ":" })
	if colon < 0 {
		return nil
	}
	return afterSet(rule[colon+1:])
}

func isNetlinkRule(rule []te.Token) bool {
	rest := afterClasses(rule)
	return len(rest) > 0 && rest[0].Text == "nlmsg"
}

// withXpermKeywords respells Android 6's rules on ioctl commands, which have numbers in place of permissions.
func withXpermKeywords(conf string) string {
	var text strings.Builder
	copied := 0
	for s := range statements(conf, accessRules...) {
		rest := afterClasses(s)
		first := slices.IndexFunc(rest, te.Token.IsName)
		if first < 0 || rest[first].Text[0] < '0' || rest[first].Text[0] > '9' {
			continue
		}
		text.WriteString(conf[copied:s[0].Offset] + strings.ToLower(s[0].Text) + "xperm")
		text.WriteString(conf[s[0].Offset+len(s[0].Text):rest[0].Offset] + " ioctl ")
		copied = rest[0].Offset
	}
	return text.String() + conf[copied:]
}

var wideCommand = regexp.MustCompile(`\b0x([[:xdigit:]]{1,4})[[:xdigit:]]{4}\b`)

// narrowCommands clears all but the low 16 bits of a rule's ioctl numbers, which are all that the kernel compares.
// Android writes all 32; older checkpolicy drops the others, and newer checkpolicy refuses them.
func narrowCommands(text []byte, rule []te.Token) {
	for _, t := range rule {
		if !strings.HasPrefix(t.Text, "0x") {
			continue
		}
		for _, m := range wideCommand.FindAllStringSubmatchIndex(t.Text, -1) {
			copy(text[t.Offset+m[2]:], strings.Repeat("0", m[3]-m[2]))
		}
	}
}

// refuseConditionalXperms explains the syntax error that older compilers would give. Such a rule cannot be
// left out: where two types have no allowxperm rule, every ioctl command passes.
func (b *builder) refuseConditionalXperms(ctx context.Context, conf *expansion) error {
	var problems textfile.Problems
	conditional, depth := false, 0
	for t := range te.Tokens(conf.text) {
		switch {
		case t.Is("if", "else"):
			conditional, depth = true, 0
		case t.Text == "{":
			depth++
		case t.Text == "}":
			depth--
			conditional = conditional && depth > 0
		case conditional && t.Is(xpermRules...):
			problems.Errorf(conf.at(t.Line), "%s", conditionalRefusal)
		}
	}
	if len(problems) == 0 {
		return nil
	}
	known, err := b.understands(ctx, "if (b) { allowxperm t t:netlink_route_socket ioctl 0x12; }")
	if err != nil || known {
		return err
	}
	return problems
}

const conditionalRefusal = "an extended permission under a condition needs checkpolicy 3.8 or later " +
	"and --policy-version 34: use those, or move the rule out of the condition"

// checkpolicy writes each of these statements on one line, which is how a firmware has them.
var (
	cilCapability = regexp.MustCompile(`(?m)^\(policycap (\w+)\)$`)
	cilNetlink    = regexp.MustCompile(`(?m)^\((?:allow|auditallow|dontaudit|neverallow)x \S+ \S+ \(nlmsg .*\)$`)
)

// adaptCIL is adaptConf for staged CIL files.
func (b *builder) adaptCIL(ctx context.Context, staged stagedFiles) error {
	for _, name := range slices.Sorted(maps.Keys(staged)) {
		original := staged[name].Text
		posOf := func(offset int) textfile.Pos { return staged.pos(name, 1+strings.Count(original[:offset], "\n")) }
		text := original
		for _, m := range cilCapability.FindAllStringSubmatchIndex(original, -1) {
			lacks, err := b.lacksCapability(ctx, original[m[2]:m[3]], func() textfile.Pos { return posOf(m[0]) })
			if err != nil {
				return err
			}
			if lacks {
				text = strings.ReplaceAll(text, original[m[0]:m[1]], "")
			}
		}
		if first := cilNetlink.FindStringIndex(original); first != nil {
			lacks, err := b.lacksNetlink(ctx, posOf(first[0]))
			if err != nil {
				return err
			}
			if lacks {
				text = cilNetlink.ReplaceAllString(text, "")
			}
		}
		if text != original {
			staged[name] = textfile.File{Name: staged[name].Name, Text: text}
			if err := b.write(name, text); err != nil {
				return err
			}
		}
	}
	return nil
}
