// Package must ends a test at an error in a step that only prepares it.
package must

// T is the part of testing.TB that rapid's tests have too.
type T interface {
	Helper()
	Fatal(args ...any)
}

// Do ends the test if err is not nil.
func Do(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Get returns the result of a call, and panics if the call failed.
func Get[V any](value V, err error) V {
	if err != nil {
		panic(err)
	}
	return value
}
