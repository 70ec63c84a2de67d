// Package property reads, sets and watches Android system properties.
//
// A read is a read of shared memory. A set goes to init over a socket, and returns once every process
// can see the value. All functions are safe for concurrent use.
//
// Errors wrap one of the Err values below, or else the error of the context.
package property

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/property/internal/wire"
)

// The kinds of failure, for [errors.Is].
var (
	// ErrUnset means that the service is there, but the property has no value or an empty one.
	ErrUnset = errors.New("the property is not set")
	// ErrNoService means that this system has no property service, or none yet.
	ErrNoService = errors.New("no property service")
	// ErrDenied means that the caller may not read or set the property.
	ErrDenied = errors.New("permission denied")
	// ErrReadOnly means that an ro. property already has its value.
	ErrReadOnly = errors.New("the property is read-only")
	// ErrInvalidName means that no property can have the name.
	ErrInvalidName = errors.New("invalid property name")
	// ErrInvalidValue means that a value is too long, not UTF-8, or not of the right type.
	ErrInvalidValue = errors.New("invalid property value")
	// ErrControl means that a ctl. request failed. The protocol does not tell a lack of permission from other causes.
	ErrControl = errors.New("the control request failed")
	// ErrFailed is any other failure, such as a full area or disk, or a policy that does not load.
	ErrFailed = errors.New("the request failed")
)

// Property is a name and its value.
type Property struct{ Name, Value string }

// Get returns the value of a property. Reading one again takes no system call and,
// while the value is unchanged, no allocation.
func Get(name string) (string, error) {
	r, err := system.attach()
	if err != nil {
		return "", err
	}
	return r.get(name)
}

// Bool returns a property that is 1, true, y, yes or on; or 0, false, n, no or off.
func Bool(name string) (bool, error) {
	return typed(name, "a boolean", func(value string) (bool, error) {
		switch value {
		case "1", "true", "y", "yes", "on":
			return true, nil
		case "0", "false", "n", "no", "off":
			return false, nil
		}
		return false, strconv.ErrSyntax
	})
}

// Int returns a property that is a decimal integer, or a hexadecimal one after 0x.
func Int(name string) (int64, error) { return typed(name, "a signed 64-bit integer", wire.ParseInt) }

// Uint is Int for an unsigned integer.
func Uint(name string) (uint64, error) {
	return typed(name, "an unsigned 64-bit integer", wire.ParseUint)
}

// Float returns a property that is a floating-point number.
func Float(name string) (float64, error) { return typed(name, "a number", wire.ParseFloat) }

func typed[T any](name, kind string, parse func(string) (T, error)) (T, error) {
	var zero T
	text, err := Get(name)
	if err != nil {
		return zero, err
	}
	value, err := parse(text)
	if err != nil {
		return zero, fmt.Errorf("%w: %s is not %s", ErrInvalidValue, name, kind)
	}
	return value, nil
}

// List returns every property that the caller may read, sorted by name. Some may be empty.
func List() ([]Property, error) {
	r, err := system.attach()
	if err != nil {
		return nil, err
	}
	var all []Property
	for record := range r.records() {
		all = append(all, Property{record.Name(), record.Value()})
	}
	slices.SortFunc(all, func(a, b Property) int { return strings.Compare(a.Name, b.Name) })
	return all, nil
}

// Info is what property_contexts said of a name when the system booted.
type Info struct {
	Context string
	Type    string // such as "string", "bool" or "enum a b"
}

// Describe returns the context and type of a name, set or not. On a system that keeps
// all properties in a single area, the error wraps [errors.ErrUnsupported].
func Describe(name string) (Info, error) {
	r, err := system.attach()
	if err != nil {
		return Info{}, err
	} else if r.trie == nil {
		return Info{}, &failure{errors.ErrUnsupported, "this system keeps all properties in one area, " +
			"with no contexts or types"}
	}
	m := r.trie.Lookup(name)
	if m.Context >= uint32(len(r.contexts)) {
		return Info{}, fmt.Errorf("%w: property_info gives %s no context", ErrFailed, wire.Printable(name))
	}
	return Info{r.contexts[m.Context], r.trie.Type(m.Type)}, nil
}

// failure is an error of one of the kinds above, with a message that says more.
type failure struct {
	kind    error
	message string
}

func (f *failure) Error() string { return f.message }
func (f *failure) Unwrap() error { return f.kind }
