package filecon

import (
	"slices"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// An alias has the paths under one folder labelled as if they were under another.
type alias struct{ from, to string }

// aliases holds the lines of .subs, then those of .subs_dist. The last line that fits applies, once from each.
type aliases [2][]alias

const localAliases, distAliases = 0, 1

const maxAliases = 1000

func parseAliases(list []alias, f textfile.File, problems *textfile.Problems) []alias {
	for pos, words := range f.Records(problems) {
		switch {
		case len(words) != 2:
			problems.Errorf(pos, "an alias is two paths: the folder, and the one whose labels it takes")
		case len(list) == maxAliases:
			problems.Errorf(pos, "more aliases than the limit of %d", maxAliases)
			return list
		default:
			list = append(list, alias{words[0], words[1]})
		}
	}
	return list
}

// covers reports whether path is the folder of an alias, or lies in it.
func covers[Text string | []byte](a alias, path Text) bool {
	n := len(a.from)
	return n <= len(path) && (n == len(path) || path[n] == '/') && string(path[:n]) == a.from
}

// affect reports whether apply would change a clean path.
func (as *aliases) affect(path string) bool {
	for _, list := range as {
		for _, a := range list {
			if covers(a, path) {
				return true
			}
		}
	}
	return false
}

// apply rewrites a clean path in place.
func (as *aliases) apply(path []byte) []byte {
	return substitute(as[distAliases], substitute(as[localAliases], path))
}

func substitute(list []alias, path []byte) []byte {
	for _, a := range slices.Backward(list) {
		if !covers(a, path) {
			continue
		}
		n := len(a.from)
		if a.to == "/" && n < len(path) {
			n++
		}
		// Make room, move the rest of the path into place, and then write the new folder before it.
		rest := path[n:]
		path = append(path, a.to...)[:len(a.to)+len(rest)]
		copy(path[len(a.to):], rest)
		copy(path, a.to)
		return path
	}
	return path
}

// inside rewrites a folder's path, which ends in a slash, for all that it holds. That cannot be done
// if some alias starts further down.
func (as *aliases) inside(prefix string) (rewritten string, ok bool) {
	for _, list := range as {
		if slices.ContainsFunc(list, func(a alias) bool { return strings.HasPrefix(a.from, prefix) }) {
			return "", false
		}
		if len(list) > 0 {
			prefix = string(substitute(list, []byte(prefix)))
		}
	}
	return prefix, true
}
