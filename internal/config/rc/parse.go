package rc

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// Parse reads one file. Bad lines are reported and left out, and Android-only words become notes.
func Parse(text textfile.File, get Properties) (*File, textfile.Problems) {
	p := parser{get: get}
	for l := range scan(text) {
		p.line(l)
	}
	p.endSection()
	return &p.file, p.problems
}

type parser struct {
	get      Properties
	file     File
	problems textfile.Problems

	// At most one of these is set. The lines of a section with a bad heading are passed over.
	action     *Action
	service    *Service
	badSection bool
}

func (p *parser) line(l line) {
	word, args, err := l.words[0], l.words[1:], l.err
	if err != nil {
		// A heading or option with pasted spaces around it must still count as one.
		isSpace := func(r rune) bool { return r == ' ' || r > '~' }
		if plain := strings.FieldsFunc(strings.Join(l.words, " "), isSpace); len(plain) > 0 {
			word = plain[0]
		}
	}
	switch {
	case word == "on" || word == "service" || word == "import":
		p.endSection()
		if err == nil {
			err = p.heading(l.pos, word, args)
		}
		p.badSection = err != nil
	case p.service != nil:
		if err == nil {
			err = p.option(l.pos, word, args)
		}
		if err != nil && confines(word) && p.service.Broken == "" {
			p.service.Broken = fmt.Sprintf("its %s option on line %d is wrong", word, l.pos.Line)
		}
	case err != nil, p.badSection:
	case p.action != nil:
		err = p.command(&p.action.Commands, l.pos, word, args)
	default:
		err = fmt.Errorf("%q is outside any section: put it after an \"on\" or \"service\" line", word)
	}
	if err != nil {
		p.problems.Errorf(l.pos, "%v", err)
	}
}

func (p *parser) heading(pos textfile.Pos, word string, args []string) (err error) {
	switch word {
	case "on":
		p.action, err = p.trigger(pos, args)
		if err == nil {
			p.file.Actions = append(p.file.Actions, p.action)
		}
	case "service":
		if err := p.checkReferences(pos, args[min(1, len(args)):]); err != nil {
			return err
		}
		p.service, err = newService(pos, args)
		if err == nil {
			p.file.Services = append(p.file.Services, p.service)
		}
	default:
		if len(args) != 1 {
			return errors.New("usage: import PATH")
		}
		err = p.checkReferences(pos, args)
		if err == nil {
			p.file.Imports = append(p.file.Imports, Import{pos, args[0]})
		}
	}
	return err
}

func (p *parser) endSection() {
	if s := p.service; s != nil && s.Oneshot && s.Critical != nil {
		p.problems.Warnf(s.Pos, "service %s cannot be both critical and oneshot; critical is ignored", s.Name)
		s.Critical = nil
	}
	p.action, p.service = nil, nil
}

func (p *parser) trigger(pos textfile.Pos, words []string) (*Action, error) {
	const usage = "usage: on TRIGGER [&& TRIGGER...]"
	if len(words)%2 == 0 {
		return nil, errors.New(usage)
	}
	a := &Action{Pos: pos}
	seen := map[string]bool{}
	for i, word := range words {
		condition, isProperty := strings.CutPrefix(word, "property:")
		switch {
		case (word == "&&") != (i%2 == 1):
			return nil, errors.New(usage)
		case word == "&&":
		case isProperty:
			name, value, found := strings.Cut(condition, "=")
			if !found || name == "" {
				return nil, fmt.Errorf("trigger %q should read property:NAME=VALUE", word)
			}
			if seen[name] {
				return nil, fmt.Errorf("the trigger names property %s twice", name)
			}
			seen[name] = true
			a.Conditions = append(a.Conditions, Condition{name, value})
		case a.Event != "":
			return nil, fmt.Errorf("a trigger has at most one event, but this has %s and %s", a.Event, word)
		case strings.Contains(word, "=") && !strings.Contains(word, ":"):
			// Android took any word for an event until release 11, and shipped such a line itself.
			p.problems.Warnf(pos, "%s is taken for an event; to test the property, write property:%[1]s", word)
			a.Event = word
		case !onlyOf(word, "_-./"): // the earliest releases had events such as device-added-/dev/tty0
			return nil, fmt.Errorf("%q is neither an event nor property:NAME=VALUE", word)
		default:
			a.Event = word
		}
	}
	return a, nil
}

func (p *parser) command(list *[]Command, pos textfile.Pos, name string, args []string) error {
	k, known := commands[name]
	if _, isOption := options[name]; !known && isOption {
		return fmt.Errorf("%s is a service option, not a command", name)
	} else if !known {
		return fmt.Errorf("unknown command %q", name)
	}
	if err := k.checkCount(args); err != nil {
		return err
	}
	if err := p.checkReferences(pos, args); err != nil {
		return err
	}
	if p.skipped(pos, k) {
		return nil
	}
	if name == "mkdir" {
		args = p.skipEncryption(pos, args)
	}
	if name == "mount_all" {
		args = p.takeImports(pos, args)
	}
	if err := checkArguments(name, args); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	*list = append(*list, Command{pos, name, args})
	return nil
}

// skipEncryption returns the arguments of mkdir without those that ask for file encryption, and notes each of those.
func (p *parser) skipEncryption(pos textfile.Pos, args []string) []string {
	kept := []string{args[0]}
	for _, arg := range args[1:] {
		if key, _, _ := strings.Cut(arg, "="); key == "encryption" || key == "key" {
			p.skipped(pos, Keyword{Name: "mkdir's " + arg, Skipped: "file encryption"})
		} else {
			kept = append(kept, arg)
		}
	}
	return kept
}

// takeImports turns the rc files that Android 7 to 10 let follow mount_all's fstab into imports.
// It returns the other arguments.
func (p *parser) takeImports(pos textfile.Pos, args []string) []string {
	end := 1
	for end < len(args) && strings.HasPrefix(args[0], "/") && strings.HasPrefix(args[end], "/") {
		p.file.Imports = append(p.file.Imports, Import{pos, args[end]})
		end++
	}
	if end == 1 {
		return args
	}
	return slices.Concat(args[:1], args[end:])
}

func (p *parser) skipped(pos textfile.Pos, k Keyword) bool {
	if k.Skipped != "" {
		p.problems.Notef(pos, "%s is skipped: it is only for Android (%s)", k.Name, k.Skipped)
	}
	return k.Skipped != ""
}

func (p *parser) option(pos textfile.Pos, name string, args []string) error {
	k, known := options[name]
	if _, isCommand := commands[name]; !known && isCommand {
		return fmt.Errorf("%s is a command, not a service option", name)
	} else if !known {
		return fmt.Errorf("unknown service option %q", name)
	}
	if err := k.checkCount(args); err != nil || p.skipped(pos, k) {
		return err
	}
	if name == "onrestart" {
		return p.command(&p.service.OnRestart, pos, args[0], args[1:])
	}
	if err := p.service.set(name, args, p.get); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	p.service.Lines[name] = pos.Line
	if name == "socket" {
		p.service.Sockets[len(p.service.Sockets)-1].Pos = pos
	}
	return nil
}

// onlyOf reports whether s is not empty and has only ASCII letters, digits and the given marks.
func onlyOf(s, marks string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && !strings.ContainsRune(marks, r)
	})
}
