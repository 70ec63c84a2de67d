package check

import (
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/textfile"
)

// owner checks a user and any groups. An empty name is one that was left out.
func (c *checker) owner(pos textfile.Pos, user string, groups ...string) {
	c.account(pos, user, c.accounts.User)
	for _, group := range groups {
		c.account(pos, group, c.accounts.Group)
	}
}

// partitionPrefixes start the names that Android's other partitions declare in their own passwd and group files.
var partitionPrefixes = []string{"vendor_", "odm_", "product_", "system_ext_"}

func (c *checker) account(pos textfile.Pos, name string, lookUp func(string) (uint32, error)) {
	if name == "" || !isFixed(name) {
		return
	}
	_, err := lookUp(name)
	switch {
	case err == nil:
	case !c.singleFiles && !c.androidInit && strings.HasPrefix(err.Error(), "unknown "):
		c.problems.Errorf(pos, "%v; declare it in the tree's file %s", err, tree.Accounts)
	case !c.singleFiles:
		c.problems.Add(pos, err)
	case !slices.ContainsFunc(partitionPrefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) }):
		reason, _, _ := strings.Cut(err.Error(), ", nor in ")
		c.problems.Warnf(pos, "%s, so the system has to declare it", reason)
	}
}
