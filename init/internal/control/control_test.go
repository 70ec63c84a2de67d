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

func TestOthersCannotCrowdRootOut(t *testing.T) {
	s := &Server{clients: map[uint32]int{}}
	admit := func(uid uint32) (n int) {
		for s.count(uid, +1) {
			n++
		}
		return n
	}
	got := [...]int{admit(1), admit(2), admit(3), admit(4), admit(5), admit(0)}
	if want := [...]int{32, 32, 32, 32, 0, 512}; got != want {
		t.Errorf("admitted %v, want %v", got, want)
	}
	if s.count(1, -1); admit(5) != 1 {
		t.Error("a closed connection made no room")
	}
}
