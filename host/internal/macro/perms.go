package macro

import (
	"cmp"
	"slices"
	"strings"
)

// action is something that a program does to an object, for which the kernel asks several permissions in turn.
type action struct {
	key     string   // the permission that only the sets for this action hold
	signs   []string // any of these shows that the program is doing it
	implies []string // the keys of other actions that go with it
}

// family is the classes that share sets of permissions.
type family struct {
	suffix  string // in the names of its sets
	actions []action
}

var (
	fileFamily = family{"_file_perms", []action{
		{"read", []string{"read"}, nil},
		{"write", []string{"write", "append"}, nil},
		{"execute", []string{"execute", "execute_no_trans"}, []string{"read"}},
		{"create", []string{"create"}, []string{"read", "write"}},
	}}
	dirFamily = family{"_dir_perms", []action{
		{"read", []string{"read", "open"}, nil},
		{"remove_name", []string{"write", "add_name", "remove_name"}, []string{"write"}},
		{"write", nil, nil},
		{"create", []string{"create"}, []string{"read", "write", "remove_name"}},
	}}
	socketFamily = family{"_socket_perms", []action{
		{"create", []string{"create"}, nil},
		{"listen", []string{"listen", "accept"}, nil},
	}}
	ipcFamily = family{"_ipc_perms", []action{
		{"read", []string{"read", "unix_read"}, nil},
		{"write", []string{"write", "unix_write"}, nil},
		{"create", []string{"create"}, []string{"read", "write"}},
	}}
)

func familyOf(o object, perms []string) family {
	switch {
	case o.class == "dir":
		return dirFamily
	case o.class == "sock_file" && !slices.Contains(perms, "create"):
		return family{} // to connect takes only write
	case strings.HasSuffix(o.class, "file"):
		return fileFamily
	case strings.HasSuffix(o.class, "socket") && o.source == o.target:
		return socketFamily
	case slices.Contains([]string{"sem", "shm", "msgq", "ipc"}, o.class):
		return ipcFamily
	}
	return family{}
}

// keys returns the keys of the actions that the permissions show.
func (f family) keys(perms []string) []string {
	var keys []string
	for _, a := range f.actions {
		if slices.ContainsFunc(a.signs, func(sign string) bool { return slices.Contains(perms, sign) }) {
			keys = append(append(keys, a.key), a.implies...)
		}
	}
	if keys == nil && f.suffix == fileFamily.suffix && slices.Contains(perms, "open") {
		return []string{"read"}
	}
	return keys
}

// setsFor returns the names of the sets that hold the actions which perms show and no other, the best first.
func (b *Book) setsFor(o object, perms []string) []string {
	f := familyOf(o, perms)
	keys := f.keys(perms)
	if keys == nil {
		return nil
	}
	var names []string
	for _, name := range sortedKeys(b.permSets) {
		set := b.permSets[name]
		otherAction := func(a action) bool { return slices.Contains(set, a.key) && !slices.Contains(keys, a.key) }
		undeclared := func(perm string) bool { return !b.policy.HasPermission(o.class, perm) }
		helps := len(without(keys, set)) < len(keys)
		if strings.Contains(name, f.suffix) && helps &&
			!slices.ContainsFunc(f.actions, otherAction) && !slices.ContainsFunc(set, undeclared) {
			names = append(names, name)
		}
	}
	slices.SortStableFunc(names, func(x, y string) int {
		first, second := b.permSets[x], b.permSets[y]
		return cmp.Or(
			len(without(keys, first))-len(without(keys, second)),
			len(without(perms, first))-len(without(perms, second)),
			len(first)-len(second))
	})
	return names
}

// widened returns perms with the rest of the actions that they show.
func (b *Book) widened(o object, perms []string) []string {
	if sets := b.setsFor(o, perms); sets != nil {
		return slices.Concat(perms, without(b.permSets[sets[0]], perms))
	}
	return perms
}

func without(all, unwanted []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(name string) bool { return slices.Contains(unwanted, name) })
}
