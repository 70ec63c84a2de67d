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

// exemptService is a vendor's service that Pixels list in service_contexts too. Android's checkfc lets it pass by name.
const exemptService = "hal_power_stats_vendor_service"

// lacks reports whether a type lacks an attribute that the policy declares.
func lacks(p *policydb.Policy, typeName, attribute string) bool {
	return p.IsAttribute(attribute) && !p.HasAttribute(typeName, attribute)
}

// untested reports whether Android's build passes over the mistakes in a kind of file. They are only warnings here.
func untested(p *policydb.Policy, kind string, role Role) bool {
	if kind == "service_contexts" {
		return role.OfDevice() && releaseOf(p) < 11 // until then, a vendor could offer no such service
	}
	return kind == keystoreContexts || kind == "tee_service_contexts"
}

// CheckServices holds one of the ServiceFiles to a policy. RoleOf gives the role of each line of the file.
func CheckServices(p *policydb.Policy, kind string, file textfile.File, roleOf func(line int) Role) textfile.Problems {
	var problems textfile.Problems
	attribute := serviceAttributes[kind]
	type entry struct {
		context string
		pos     textfile.Pos
	}
	seen := map[string]entry{}
	for pos, words := range file.Records(&problems) {
		report := problems.Errorf
		if untested(p, kind, roleOf(pos.Line)) {
			report = problems.Warnf
		}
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
		case lacks(p, domain.Type(context), attribute) && domain.Type(context) != exemptService:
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
