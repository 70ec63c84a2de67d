package policydb

import "strings"

// genfsEntry is one genfscon statement.
type genfsEntry struct {
	filesystem, prefix string
	class              uint32 // counts from 1; 0 is any
	context            context
}

// GenfsContext returns the context that genfscon statements give to a path within a filesystem such as "proc",
// and the prefix of the statement that wins. Both are empty if none applies.
func (p *Policy) GenfsContext(filesystem, path, class string) (context, prefix string) {
	c, known := p.classes.ids[class]
	for _, e := range p.genfs {
		forClass := e.class == 0 || known && e.class == uint32(c)+1
		if e.filesystem == filesystem && forClass && strings.HasPrefix(path, e.prefix) && len(e.prefix) > len(prefix) {
			context, prefix = p.format(e.context), e.prefix
		}
	}
	return context, prefix
}
