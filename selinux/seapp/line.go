package seapp

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/textfile"
)

var keys = []string{
	"isSystemServer", "isEphemeralApp", "user", "seinfo", "name", "path", "isPrivApp", "minTargetSdkVersion",
	"fromRunAs", "isIsolatedComputeApp", "isSdkSandboxAudit", "isSdkSandboxNext", "sebool",
	"isV2App", "isAutoPlayApp", "isOwner",
	"domain", "type", "level", "levelFrom", "levelFromUid",
}

// A line is the key=value words of a rule or a neverallow, with the keys spelt as in keys.
type line struct {
	pos   textfile.Pos
	pairs []pair
}

type pair struct{ key, value string }

// get returns the value of a key, which is empty only if the key is absent.
func (l line) get(key string) string {
	for _, p := range l.pairs {
		if p.key == key {
			return p.value
		}
	}
	return ""
}

func parseLine(pos textfile.Pos, words []string) (line, error) {
	const maxValue = 1024
	l := line{pos: pos}
	for _, word := range words {
		key, value, _ := strings.Cut(word, "=")
		i := slices.IndexFunc(keys, func(k string) bool { return strings.EqualFold(k, key) })
		switch {
		case value == "":
			return l, fmt.Errorf("%.60q is not of the form key=value", word)
		case i < 0:
			return l, fmt.Errorf("unknown key %.60q; the keys are %s", key, strings.Join(keys, ", "))
		case l.get(keys[i]) != "":
			return l, fmt.Errorf("%s is given twice", keys[i])
		case len(value) > maxValue:
			return l, fmt.Errorf("the value of %s is longer than the limit of %d bytes", keys[i], maxValue)
		}
		l.pairs = append(l.pairs, pair{keys[i], value})
	}
	return l, nil
}

func (l line) rule() (Rule, error) {
	var bad error
	oneOf := func(key string, allowed ...string) string {
		value := strings.ToLower(l.get(key))
		if value != "" && !slices.Contains(allowed, value) {
			bad = cmp.Or(bad, fmt.Errorf("%s=%s: it must be one of %s", key, l.get(key), strings.Join(allowed, ", ")))
		}
		return value
	}
	flag := func(key string) choice { return choice(oneOf(key, "true", "false")) }
	lower := func(key string) string { return strings.ToLower(l.get(key)) }
	r := Rule{
		File: l.pos.File, Line: l.pos.Line,
		Domain: l.get("domain"), Type: l.get("type"), Level: l.get("level"), Boolean: l.get("sebool"),
		levelFrom: oneOf("levelFrom", "none", "app", "user", "all"),
		selectors: selectors{
			user: pattern(lower("user")), name: pattern(lower("name")), path: pattern(lower("path")),
			seinfo: lower("seinfo"), sebool: l.get("sebool"),
			ephemeral: flag("isEphemeralApp"), privApp: flag("isPrivApp"),
			v2: flag("isV2App"), autoPlay: flag("isAutoPlayApp"), owner: flag("isOwner"),
			systemServer:    flag("isSystemServer") == "true",
			fromRunAs:       flag("fromRunAs") == "true",
			isolatedCompute: flag("isIsolatedComputeApp") == "true",
			sandboxAudit:    flag("isSdkSandboxAudit") == "true",
			sandboxNext:     flag("isSdkSandboxNext") == "true",
		},
	}
	fromUID := flag("levelFromUid")
	sdk, sdkErr := strconv.ParseUint(cmp.Or(l.get("minTargetSdkVersion"), "0"), 10, 31)
	r.minTargetSdk = int(sdk)
	switch {
	case bad != nil:
		return r, bad
	case sdkErr != nil:
		return r, fmt.Errorf("minTargetSdkVersion=%s: it must be a number from 0 to 2147483647",
			l.get("minTargetSdkVersion"))
	case fromUID != "" && r.levelFrom != "":
		return r, errors.New("levelFromUid is the old form of levelFrom: give only one")
	case strings.Contains(r.seinfo, ":"):
		return r, fmt.Errorf("seinfo=%s: a colon starts an app's tags, so the rule could never match", l.get("seinfo"))
	case strings.Contains(r.Domain+r.Type, ":"):
		return r, errors.New("domain and type each take the name of a type, not a whole context")
	case r.Domain == "" && r.Type == "":
		return r, errors.New("the rule gives neither a domain nor a type")
	case r.name != "" && r.privApp != "true" && (r.seinfo == "" || r.seinfo == defaultSeinfo):
		return r, fmt.Errorf("name=%s binds to no signer, so any app could take that name: "+
			"add a seinfo other than default, or isPrivApp=true", l.get("name"))
	case fromUID == "true":
		r.levelFrom = "app"
	}
	return r, nil
}
