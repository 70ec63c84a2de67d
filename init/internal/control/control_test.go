package control

import (
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/proto/initctl"
)

func FuzzRequest(f *testing.F) {
	f.Add("log adbd\n")
	f.Add("status " + strings.Repeat("x", initctl.MaxRequest) + "\n")
	f.Fuzz(func(t *testing.T, request string) {
		verb, service, err := readRequest(strings.NewReader(request))
		if err == nil && (verb != initctl.VerbPing && permissions[verb] == "" || len(verb+service) >= initctl.MaxRequest) {
			t.Errorf("%q %q was accepted", verb, service)
		}
	})
}
