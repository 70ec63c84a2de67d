package treble

import (
	"strconv"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

const keystoreContexts = "keystore2_key_contexts"

// ServiceFiles lists the context files of Android's own daemons. Each line of them is a name and a context.
var ServiceFiles = []string{
	"service_contexts", "hwservice_contexts", "vndservice_contexts", "tee_service_contexts", keystoreContexts,
}

var serviceAttributes = map[string]string{
	"service_contexts":     "service_manager_type",
	"hwservice_contexts":   "hwservice_manager_type",
	"vndservice_contexts":  "vndservice_manager_type",
	"tee_service_contexts": "tee_service_type",
}

// CheckServices holds one of the ServiceFiles to a policy.
func CheckServices(p *policydb.Policy, kind string, file textfile.File) textfile.Problems {
	var problems textfile.Problems
	// Android's build does not test the last two kinds, so a mistake in them shows only on the device.
	report := problems.Errorf
	if kind == keystoreContexts || kind == "tee_service_contexts" {
		report = problems.Warnf
	}
	attribute := serviceAttributes[kind]
	type entry struct {
		context string
		pos     textfile.Pos
	}
	seen := map[string]entry{}
	for pos, words := range file.Records(&problems) {
		if len(words) < 2 {
			report(pos, "%.100s has no context; a line is NAME CONTEXT", words[0])
			continue
		}
		name, context := words[0], words[1]
		first, repeated := seen[name]
		_, notNumber := strconv.ParseInt(name, 10, 64)
		switch err := p.CheckContext(context); {
		case err != nil:
			report(pos, "%v", err)
		case p.IsAttribute(attribute) && !p.HasAttribute(domain.Type(context), attribute):
			report(pos, "type %s cannot be used here: it lacks the attribute %s", domain.Type(context), attribute)
		case kind == keystoreContexts && notNumber != nil:
			report(pos, "a keystore namespace is a number, not %.100s", name)
		case repeated && first.context != context:
			report(pos, "%s already has another context, at %s", name, first.pos)
		case !repeated:
			seen[name] = entry{context, pos}
		}
	}
	return problems
}
