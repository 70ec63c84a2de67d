package control

import (
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/proto/initctl"
)

func FuzzRequest(f *testing.F) {
	f.Add("log adbd\n")
	f.Add("signal adbd HUP\n")
	f.Add("status " + strings.Repeat("x", initctl.MaxRequest) + "\n")
	f.Fuzz(func(t *testing.T, request string) {
		r, err := readRequest(strings.NewReader(request))
		known := r.Verb == initctl.VerbPing || permissions[r.Verb] != ""
		if err == nil && (!known || len(r.Verb+r.Service+r.Signal) >= initctl.MaxRequest) {
			t.Errorf("%q was accepted", r)
		}
	})
}
