package seapp

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// App describes an app to the rules.
type App struct {
	UID uint32
	// User is the account name of a fixed id (one below 10000 within its Android user).
	// For other ids it is ignored.
	User string
	// Seinfo is what mac_permissions.xml gave, with any tags: "platform:privapp:targetSdkVersion=34".
	Seinfo string
	// Name is the package name.
	Name string
	// Path is a file's path inside the data folder, for rules that select on it.
	Path         string
	SystemServer bool
	// Boolean reports whether a policy boolean is on. If it is nil, all are off.
	Boolean func(name string) bool
}

// Label is the answer to a lookup.
type Label struct {
	Context string
	Rule    Rule
}

// NoMatchError says that no rule applies, and which came nearest.
type NoMatchError struct {
	Output   string // "domain" or "type"
	Nearest  *Rule  // nil if no rule has that output
	Selector string // the first of Nearest's selectors that failed, as key=value
	Actual   string // the app's value for it
}

func (e *NoMatchError) Error() string {
	if e.Nearest == nil {
		return "no rule gives a " + e.Output
	}
	return fmt.Sprintf("no rule gives this app a %s; the nearest, %s:%d, needs %s but finds %s",
		e.Output, e.Nearest.File, e.Nearest.Line, e.Selector, cmp.Or(e.Actual, "none"))
}

// Domain returns the context of the app's process. If no rule matches, the error is a *NoMatchError.
func (rs *Rules) Domain(app App) (Label, error) {
	return rs.lookup(app, "domain", "u:r:", func(r *Rule) string { return r.Domain })
}

// Data returns the context of the app's data folder. If no rule matches, the error is a *NoMatchError.
func (rs *Rules) Data(app App) (Label, error) {
	return rs.lookup(app, "type", "u:object_r:", func(r *Rule) string { return r.Type })
}

func (rs *Rules) lookup(app App, output, prefix string, typeOf func(*Rule) string) (Label, error) {
	s, err := newSubject(app)
	if err != nil {
		return Label{}, err
	}
	miss, nearest := &NoMatchError{Output: output}, 0
	for i := range rs.sorted {
		r := &rs.sorted[i]
		if typeOf(r) == "" {
			continue
		}
		distance, first := s.compare(r)
		if distance == 0 {
			return Label{prefix + typeOf(r) + ":" + s.level(r), *r}, nil
		}
		if miss.Nearest == nil || distance < nearest {
			nearest, miss.Nearest = distance, new(*r)
			miss.Selector, miss.Actual = first.key+"="+first.want, first.have
		}
	}
	return Label{}, miss
}

// A subject is an App in the terms that selectors use.
type subject struct {
	user, seinfo, name, path string
	androidUser, index       uint32 // index counts from the start of the id's range
	targetSdk                int
	boolean                  func(string) bool

	systemServer, ephemeral, privApp, fromRunAs, isolatedCompute, sandboxAudit, sandboxNext bool
	v2, autoPlay                                                                            bool
}

// Each Android user has its own ids, which fall into ranges. The first range holds the fixed accounts.
const idsPerUser, idsPerRange = 100_000, 10_000

// idRanges gives the name by which user= selects each of the other ranges.
var idRanges = [idsPerUser / idsPerRange]string{1: "_app", 2: "_sdksandbox", 3: "_pcc_components", 9: "_isolated"}

func newSubject(app App) (*subject, error) {
	id := app.UID % idsPerUser
	s := &subject{
		name: strings.ToLower(app.Name), path: strings.ToLower(app.Path),
		androidUser: app.UID / idsPerUser, index: id % idsPerRange,
		systemServer: app.SystemServer, boolean: app.Boolean,
	}
	s.user = idRanges[id/idsPerRange]
	if id < idsPerRange {
		s.user = strings.ToLower(app.User)
	}
	if s.user == "" {
		return nil, fmt.Errorf("uid %d has no account name and is in no range of app ids", app.UID)
	}
	base, tags, _ := strings.Cut(app.Seinfo, ":")
	s.seinfo = strings.ToLower(base)
	for tag := range strings.SplitSeq(tags, ":") {
		// Android passes over tags that it does not know, so that newer callers work.
		switch key, value, _ := strings.Cut(tag, "="); key {
		case "complete":
			return s, nil
		case "privapp":
			s.privApp = true
		case "ephemeralapp":
			s.ephemeral = true
		case "v2":
			s.v2 = true
		case "autoplayapp":
			s.autoPlay = true
		case "fromRunAs":
			s.fromRunAs = true
		case "isolatedComputeApp":
			s.isolatedCompute = true
		case "isSdkSandboxAudit":
			s.sandboxAudit = true
		case "isSdkSandboxNext":
			s.sandboxNext = true
		case "targetSdkVersion":
			n, err := strconv.ParseUint(value, 10, 31)
			if err != nil {
				return nil, fmt.Errorf("seinfo %s: targetSdkVersion must be a number", app.Seinfo)
			}
			s.targetSdk = int(n)
		}
	}
	return s, nil
}

type mismatch struct{ key, want, have string }

// compare returns how far the rule is from matching, 0 if it does, and the first selector that fails.
func (s *subject) compare(r *Rule) (distance int, first mismatch) {
	check := func(ok bool, weight int, key, want, have string) {
		if !ok {
			distance += weight
			first = cmp.Or(first, mismatch{key, want, have})
		}
	}
	flag := func(key string, want, have bool) {
		check(want == have, 1, key, strconv.FormatBool(want), strconv.FormatBool(have))
	}
	optional := func(key string, want choice, have bool) {
		check(want.matches(have), 1, key, string(want), strconv.FormatBool(have))
	}
	// A rule for another kind of process is further off than one for this kind that differs in a detail.
	check(r.systemServer == s.systemServer, 4, "isSystemServer",
		strconv.FormatBool(r.systemServer), strconv.FormatBool(s.systemServer))
	check(r.user.matches(s.user), 3, "user", string(r.user), s.user)
	optional("isEphemeralApp", r.ephemeral, s.ephemeral)
	optional("isAutoPlayApp", r.autoPlay, s.autoPlay)
	optional("isV2App", r.v2, s.v2)
	optional("isOwner", r.owner, s.androidUser == 0)
	check(r.seinfo == "" || r.seinfo == s.seinfo, 1, "seinfo", r.seinfo, s.seinfo)
	check(r.name.matches(s.name), 1, "name", string(r.name), s.name)
	check(r.path.matches(s.path), 1, "path", string(r.path), s.path)
	optional("isPrivApp", r.privApp, s.privApp)
	if r.minTargetSdk > s.targetSdk {
		check(false, 1, "minTargetSdkVersion", strconv.Itoa(r.minTargetSdk), strconv.Itoa(s.targetSdk))
	}
	flag("fromRunAs", r.fromRunAs, s.fromRunAs)
	flag("isIsolatedComputeApp", r.isolatedCompute, s.isolatedCompute)
	flag("isSdkSandboxAudit", r.sandboxAudit, s.sandboxAudit)
	flag("isSdkSandboxNext", r.sandboxNext, s.sandboxNext)
	// Last, and only if it decides: the caller may have to ask the kernel.
	if r.sebool != "" && distance == 0 {
		check(s.boolean != nil && s.boolean(r.sebool), 1, "sebool", r.sebool, "off")
	}
	return distance, first
}

func (s *subject) level(r *Rule) string {
	// A number becomes two categories: one for its low byte, and one, 256 further on, for its high byte.
	pair := func(base, n uint32) string { return fmt.Sprintf("c%d,c%d", base+n%256, base+256+n/256%256) }
	switch r.levelFrom {
	case "app":
		return "s0:" + pair(0, s.index)
	case "user":
		return "s0:" + pair(512, s.androidUser)
	case "all":
		return "s0:" + pair(0, s.index) + "," + pair(512, s.androidUser)
	}
	return cmp.Or(r.Level, "s0")
}
