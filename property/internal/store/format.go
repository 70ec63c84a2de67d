package store

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/seinit/seinit/property/internal/wire"
)

// The file is a protobuf message of repeated records.
const (
	fieldRecord protowire.Number = 1
	fieldName   protowire.Number = 1
	fieldValue  protowire.Number = 2
)

func bodySize(name, value string) int {
	return protowire.SizeTag(fieldName) + protowire.SizeBytes(len(name)) +
		protowire.SizeTag(fieldValue) + protowire.SizeBytes(len(value))
}

func recordSize(name, value string) int {
	return protowire.SizeTag(fieldRecord) + protowire.SizeBytes(bodySize(name, value))
}

func encode(values map[string]string) []byte {
	var b []byte
	for _, name := range slices.Sorted(maps.Keys(values)) {
		b = protowire.AppendTag(b, fieldRecord, protowire.BytesType)
		b = protowire.AppendVarint(b, uint64(bodySize(name, values[name])))
		b = protowire.AppendString(protowire.AppendTag(b, fieldName, protowire.BytesType), name)
		b = protowire.AppendString(protowire.AppendTag(b, fieldValue, protowire.BytesType), values[name])
	}
	return b
}

// decode returns every whole record in b, and how many bytes belong to none.
func decode(b []byte) (values map[string]string, lost int) {
	values = map[string]string{}
	for len(b) > 0 {
		name, value, size := record(b)
		if name != "" {
			values[name] = value
		} else {
			lost += size
		}
		b = b[size:]
	}
	return values, lost
}

// record decodes the record at the start of b. If there is none, it returns no name and how far to skip.
func record(b []byte) (name, value string, size int) {
	bodyAt, end, ok := field(b, 0, fieldRecord)
	if !ok {
		return "", "", 1
	}
	nameAt, nameEnd, ok := field(b, bodyAt, fieldName)
	if !ok || nameEnd > min(end, len(b)) {
		return "", "", 1
	}
	valueAt := nameEnd
	if nameEnd < end {
		var valueEnd int
		valueAt, valueEnd, ok = field(b, nameEnd, fieldValue)
		if !ok || valueEnd != end {
			return "", "", 1
		}
	}
	// The lengths agree, so this is a record, whole or not. It is passed over in one piece:
	// a value may look like a record, and must not become one when the file is cut.
	if end > len(b) {
		return "", "", len(b)
	}
	name, value = string(b[nameAt:nameEnd]), string(b[valueAt:end])
	if !wire.IsSaved(name) || wire.Check(name, value) != nil {
		return "", "", end
	}
	return name, value, end
}

// field returns where the content of the field at an offset starts and ends. The end may lie beyond b.
func field(b []byte, at int, want protowire.Number) (start, end int, ok bool) {
	number, kind, n := protowire.ConsumeTag(b[at:])
	if n < 0 || number != want || kind != protowire.BytesType {
		return 0, 0, false
	}
	length, m := protowire.ConsumeVarint(b[at+n:])
	if m < 0 || length > wire.MaxRequest {
		return 0, 0, false
	}
	return at + n + m, at + n + m + int(length), true
}
