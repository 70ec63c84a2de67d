package propfile

import (
	"strings"

	"github.com/seinit/seinit/property/internal/wire"
	"github.com/seinit/seinit/textfile"
)

// Owners holds, for each uid, the prefixes of the names that it may set while SELinux is off.
type Owners map[uint32][]string

// ParseOwners parses property_owners, whose lines are PREFIX USER..., with uidOf to resolve the users.
// A faulty line grants nothing.
func ParseOwners(file textfile.File, uidOf func(user string) (uint32, error)) (Owners, textfile.Problems) {
	owners := Owners{}
	var problems textfile.Problems
	grants := 0
lines:
	for pos, words := range file.Records(&problems) {
		prefix, users := words[0], words[1:]
		if grants += len(users); grants > maxLines {
			problems.Errorf(pos, "more than the limit of %d grants", maxLines)
			return nil, problems
		}
		if refusal := wire.CheckPrefix(prefix); refusal != nil {
			problems.Errorf(pos, "no name starts with %q: %v", prefix, refusal)
			continue
		} else if len(users) == 0 {
			problems.Errorf(pos, "%s is granted to nobody; a line is PREFIX USER...", prefix)
			continue
		}
		uids := make([]uint32, len(users))
		for i, user := range users {
			var err error
			if uids[i], err = uidOf(user); err != nil {
				problems.Errorf(pos, "%v", err)
				continue lines
			}
		}
		for _, uid := range uids {
			owners[uid] = append(owners[uid], prefix)
		}
	}
	return owners, problems
}

// Grants reports whether a line lets uid set name.
func (o Owners) Grants(uid uint32, name string) bool {
	for _, prefix := range o[uid] {
		if strings.HasPrefix(name, prefix) {
			return true
		}
	}
	return false
}
