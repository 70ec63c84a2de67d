package fstab

import (
	"slices"
	"strings"
)

// Tag is a source that names a device by what is stored on it, such as LABEL=userdata.
type Tag struct{ Name, Value string }

// Tag returns the entry's source as a tag, or false if it is anything else.
func (e Entry) Tag() (Tag, bool) {
	name, value, found := strings.Cut(e.Source, "=")
	if !found || !slices.Contains([]string{"LABEL", "UUID", "PARTLABEL", "PARTUUID"}, name) {
		return Tag{}, false
	}
	return Tag{name, strings.ReplaceAll(value, `"`, "")}, true
}

// OfPartition reports whether the tag is in a partition table, and not in a filesystem.
func (t Tag) OfPartition() bool { return strings.HasPrefix(t.Name, "PART") }

// Matches reports whether a filesystem or partition with this label and UUID has the tag.
func (t Tag) Matches(label, uuid string) bool {
	if strings.HasSuffix(t.Name, "UUID") {
		return uuid != "" && strings.EqualFold(uuid, t.Value)
	}
	return label != "" && label == t.Value
}

func (t Tag) String() string { return t.Name + "=" + t.Value }
