package ueventdrc

import (
	"errors"
	"fmt"
	"path"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/textfile"
)

// parser holds the state of one file.
type parser struct {
	*loader
	pos     textfile.Pos
	imports []rc.Import
	// The open section is sections[name]. With nil sections there is none.
	sections map[string]Section
	name     string
}

func (l *loader) parse(f textfile.File) []rc.Import {
	l.config.Files = append(l.config.Files, f.Name)
	p := parser{loader: l}
	for pos, words := range rc.Lines(f, &l.problems) {
		if c := &l.config; len(c.Nodes)+len(c.Attributes)+len(c.FirmwareHandlers) == maxRules {
			l.problems.Errorf(pos, "this line and the rest are past the limit of %d rules", maxRules)
			break
		}
		p.pos = pos
		if err := p.line(words[0], words[1:]); err != nil {
			l.problems.Errorf(pos, "%v", err)
		}
	}
	return p.imports
}

func (p *parser) line(keyword string, args []string) error {
	if keyword == "devname" || keyword == "dirname" {
		return p.sectionLine(keyword, args)
	}
	p.sections = nil
	switch {
	case strings.HasPrefix(keyword, "/dev/"), strings.HasPrefix(keyword, "mtd@"):
		return p.rule(&p.config.Nodes, keyword, "", args)
	case strings.HasPrefix(keyword, "/sys/"):
		if len(args) < 4 {
			return errors.New("want /sys/PATH ATTRIBUTE MODE USER GROUP")
		}
		if !filepath.IsLocal(args[0]) {
			return fmt.Errorf("attribute %q is not inside the device's folder", args[0])
		}
		return p.rule(&p.config.Attributes, keyword, args[0], args[1:])
	case strings.HasPrefix(keyword, "/"):
		// Android 4 took such a rule, which matches nothing, and its emulator has one.
		p.problems.Warnf(p.pos, "%s is in neither /dev nor /sys; use chmod and chown in an rc file", keyword)
		return nil
	}
	switch keyword {
	case "firmware_directories":
		return p.firmwareDirs(args)
	case "external_firmware_handler":
		return p.firmwareHandler(args)
	case "subsystem", "driver", "import", "uevent_socket_rcvbuf_size", "modalias_handling",
		"parallel_restorecon", "parallel_restorecon_dir":
		if len(args) != 1 || args[0] == "" {
			return fmt.Errorf("%s takes one argument", keyword)
		}
		return p.setting(keyword, args[0])
	}
	return fmt.Errorf("unknown keyword %q", keyword)
}

func (p *parser) rule(rules *[]Rule, pattern, attribute string, args []string) (err error) {
	crossesSlash := len(args) == 4 && args[3] == "no_fnm_pathname"
	if len(args) != 3 && !crossesSlash {
		return fmt.Errorf("want MODE USER GROUP [no_fnm_pathname] after %s", strings.TrimSpace(pattern+" "+attribute))
	}
	r := Rule{Pos: p.pos, Attribute: attribute, User: args[1], Group: args[2]}
	r.Mode, err = rc.ParseMode(args[0])
	if err != nil {
		return err
	}
	r.Pattern, err = newPattern(pattern, crossesSlash)
	if err != nil {
		return err
	}
	*rules = append(*rules, r)
	return nil
}

func (p *parser) setting(keyword, value string) (err error) {
	switch keyword {
	case "import":
		p.imports = append(p.imports, rc.Import{Pos: p.pos, Path: value})
	case "subsystem":
		return p.openSection(p.config.Subsystems, keyword, value)
	case "driver":
		return p.openSection(p.config.Drivers, keyword, value)
	case "uevent_socket_rcvbuf_size":
		size, err := parseSize(value)
		if err != nil {
			return err
		}
		p.config.ReceiveBuffer = size
	case "modalias_handling":
		if value != "enabled" && value != "disabled" {
			return fmt.Errorf("want enabled or disabled, not %q", value)
		}
		p.config.Modalias = value == "enabled"
	default:
		p.problems.Notef(p.pos, "%s is skipped: init labels /sys, and only where a rule can match", keyword)
	}
	return nil
}

func parseSize(text string) (int, error) {
	digits, shift := strings.ToUpper(text), 0
	if i := strings.IndexByte("KMG", digits[len(digits)-1]); i >= 0 {
		digits, shift = digits[:len(digits)-1], 10*(i+1)
	}
	n, err := strconv.ParseUint(digits, 10, 31)
	if err != nil || n == 0 || n<<shift > 1<<30 {
		return 0, fmt.Errorf("want a size from 1 to 1G, such as 16M, not %q", text)
	}
	return int(n << shift), nil
}

func (p *parser) openSection(sections map[string]Section, keyword, name string) error {
	p.sections, p.name = sections, name
	if first, ok := sections[name]; ok {
		p.sections = map[string]Section{} // takes the lines that follow
		return fmt.Errorf("%s %s is already defined at %s", keyword, name, first.Pos)
	}
	sections[name] = Section{Pos: p.pos, Dir: "/dev"}
	return nil
}

var nameSources = map[string]NameSource{
	"uevent_devname": FromDevname, "uevent_devpath": FromDevpath, "sys_name": FromSysName,
}

func (p *parser) sectionLine(keyword string, args []string) error {
	if p.sections == nil {
		return fmt.Errorf("%s belongs in a subsystem or driver section", keyword)
	}
	if len(args) != 1 {
		return fmt.Errorf("%s takes one argument", keyword)
	}
	section := p.sections[p.name]
	if keyword == "dirname" {
		section.Dir = path.Clean(args[0])
		if !strings.HasPrefix(section.Dir+"/", "/dev/") {
			return fmt.Errorf("dirname %q is not /dev or a folder in it", args[0])
		}
	} else if source, ok := nameSources[args[0]]; ok {
		section.Name = source
	} else {
		return fmt.Errorf("want uevent_devname, uevent_devpath or sys_name, not %q", args[0])
	}
	p.sections[p.name] = section
	return nil
}

func (p *parser) firmwareDirs(dirs []string) error {
	if len(dirs) == 0 {
		return errors.New("firmware_directories needs a folder")
	}
	for i, dir := range dirs {
		if !path.IsAbs(dir) {
			return fmt.Errorf("%q is not an absolute path", dir)
		}
		dirs[i] = path.Clean(dir)
	}
	p.config.FirmwareDirs = append(p.config.FirmwareDirs, dirs...)
	return nil
}

func (p *parser) firmwareHandler(args []string) (err error) {
	if len(args) != 3 && len(args) != 4 || !path.IsAbs(args[0]) || !path.IsAbs(args[len(args)-1]) {
		return errors.New("want external_firmware_handler /DEVPATH USER [GROUP] /PROGRAM")
	}
	h := FirmwareHandler{Pos: p.pos, User: args[1], Group: "root", Program: args[len(args)-1]}
	if len(args) == 4 {
		h.Group = args[2]
	}
	h.Devpath, err = newPattern(args[0], true)
	if err != nil {
		return err
	}
	p.config.FirmwareHandlers = append(p.config.FirmwareHandlers, h)
	return nil
}
