package propfile

import (
	"fmt"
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
	for pos, words := range file.Records(&problems) {
		prefix, users := words[0], words[1:]
		grants += len(users)
		if grants > maxLines {
			problems.Errorf(pos, "more than the limit of %d grants", maxLines)
			return nil, problems
		}
		problems.Add(pos, owners.grant(prefix, users, uidOf))
	}
	return owners, problems
}

// grant gives a prefix to all the users, or to none if there is an error.
func (o Owners) grant(prefix string, users []string, uidOf func(user string) (uint32, error)) error {
	if refusal := wire.CheckPrefix(prefix); refusal != nil {
		return fmt.Errorf("no name starts with %q: %w", prefix, refusal)
	}
	if len(users) == 0 {
		return fmt.Errorf("%s is granted to nobody; a line is a prefix and its users", prefix)
	}
	var uids []uint32
	for _, user := range users {
		uid, err := uidOf(user)
		if err != nil {
			return err
		}
		uids = append(uids, uid)
	}
	for _, uid := range uids {
		o[uid] = append(o[uid], prefix)
	}
	return nil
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
