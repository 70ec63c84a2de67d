// Package access answers questions about a binary policy: whether an access is allowed, which rules match,
// and what one policy grants that another does not.
package access

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/seinit/seinit/internal/sys/quote"
	"github.com/seinit/seinit/selinux/policydb"
)

// names translates between a policy's numbers and its names.
type names struct {
	types   []policydb.Type
	classes []policydb.Class
}

func namesOf(p *policydb.Policy) names { return names{p.Types(), p.Classes()} }

func (n names) typeID(name string) (policydb.TypeID, error) {
	var known []string
	for i, t := range n.types {
		if t.Name == name || slices.Contains(t.Aliases, name) {
			return policydb.TypeID(i), nil
		}
		known = append(known, t.Name)
	}
	return 0, Lacks("type or attribute", name, known)
}

func classID(classes []policydb.Class, name string) (policydb.ClassID, error) {
	var known []string
	for i, c := range classes {
		if c.Name == name {
			return policydb.ClassID(i), nil
		}
		known = append(known, c.Name)
	}
	return 0, Lacks("class", name, known)
}

// checkPerms returns an error for the first permission that none of the classes has.
func checkPerms(classes []policydb.Class, perms []string) error {
	var known []string
	for _, c := range classes {
		known = append(known, c.Perms[:]...)
	}
	kind := "permission"
	if len(classes) == 1 {
		kind = classes[0].Name + " permission"
	}
	for _, perm := range perms {
		if !slices.Contains(known, perm) {
			return Lacks(kind, perm, known)
		}
	}
	return nil
}

// permNames returns the names of the bits of a mask, sorted.
func permNames(bits []string, mask uint64) []string {
	var names []string
	for bit, name := range bits {
		if name != "" && mask&(1<<bit) != 0 {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// Lacks returns the error for a name that is not among those that a policy knows.
func Lacks(kind, name string, known []string) error {
	return withNearest(fmt.Errorf("the policy has no %s %s", kind, quote.Word(name)), name, known)
}

// explain adds the nearest name to an error that is about a name which the policy lacks.
func explain(err error) error {
	if lacking, ok := errors.AsType[policydb.NameError](err); ok {
		return withNearest(err, lacking.Name, lacking.Known())
	}
	return err
}

func withNearest(err error, name string, known []string) error {
	const longest = 256 // a longer word is no slip of the finger
	if len(name) > longest {
		return err
	}
	nearest, least := "", 0
	for _, candidate := range known {
		if candidate == "" || len(candidate) > longest {
			continue
		}
		d := distance(strings.ToLower(name), strings.ToLower(candidate))
		if nearest == "" || d < least {
			nearest, least = candidate, d
		}
	}
	if nearest == "" {
		return err
	}
	return fmt.Errorf("%w; the nearest name is %s", err, nearest)
}

// distance counts the edits from a to b. An edit adds, drops or changes a letter, or swaps two neighbours.
func distance(a, b string) int {
	// Each row holds the distances from one prefix of a to every prefix of b.
	older, last, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range last {
		last[j] = j
	}
	for i := range len(a) {
		row[0] = i + 1
		for j := range len(b) {
			row[j+1] = 1 + min(last[j], last[j+1], row[j])
			if a[i] == b[j] {
				row[j+1] = last[j]
			} else if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
		older, last, row = last, row, older
	}
	return last[len(b)]
}
