package updated

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/config/signed"
	"github.com/seinit/seinit/internal/testenv/must"
)

// listen serves on a socket, and returns a function that applies an update through it.
func listen(t *testing.T, s *server) func(update io.Reader, patience time.Duration) error {
	t.Helper()
	address := &net.UnixAddr{Net: "unix", Name: filepath.Join(t.TempDir(), "s")}
	listener := must.Get(net.ListenUnix("unix", address))
	t.Cleanup(func() { listener.Close() })
	go func() { _ = s.serve(listener) }()
	return func(update io.Reader, patience time.Duration) error {
		conn := must.Get(net.DialUnix("unix", nil, address))
		defer conn.Close()
		_, err := call(conn, request{verbApply, patience}, update)
		return err
	}
}

func TestDownloads(t *testing.T) {
	update := systemUpdate(t, 2)
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Length", fmt.Sprint(len(update)))
		switch r.URL.Path {
		case "/whole":
			_, _ = w.Write(update)
		case "/cut":
			_, _ = w.Write(update[:len(update)-12])
		case "/stalled":
			_, _ = w.Write(update[:len(update)-12])
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		case "/silent":
			<-r.Context().Done()
		default:
			http.NotFound(w, r)
		}
	}))
	defer web.Close()
	s, _ := newDisk(t).boot()
	apply := listen(t, s)
	download := func(path string, patience time.Duration) error {
		body, err := openSource(web.URL+path, time.Minute)
		if err != nil {
			return err
		}
		defer body.Close()
		return apply(body, patience)
	}
	_, err := openSource(web.URL+"/silent", 50*time.Millisecond)
	wantError(t, err, "timeout")
	wantError(t, download("/missing", time.Minute), "404 Not Found")
	wantError(t, download("/stalled", 50*time.Millisecond), "has stalled")
	wantError(t, download("/cut", time.Minute), "cut short: its part hashes has 6 of 9 bytes")
	wantStatus(t, s, "a a [{a confirmed 1 3} {b empty 0 0}]")
	must.Do(t, download("/whole", time.Minute))
	wantStatus(t, s, "a b [{a confirmed 1 3} {b pending 2 3}]")
}

func TestARefusalReachesAClientThatIsStillSending(t *testing.T) {
	s, _ := newDisk(t).boot()
	wantError(t, listen(t, s)(bytes.NewReader(make([]byte, 8<<20)), time.Minute), "not an update")
}

func TestAStalledUpdateHoldsUpOnlyAnotherUpdate(t *testing.T) {
	s, _ := newDisk(t).boot()
	update, done := systemUpdate(t, 2), make(chan error)
	r, w := io.Pipe()
	go func() {
		_, err := s.change(verbApply, r)
		done <- err
	}()
	// It stalls in its manifest, and then in its last part.
	last := len(update) - 2
	for _, piece := range [][]byte{update[:1], update[1:last]} {
		for i := range piece {
			must.Get(w.Write(piece[i : i+1]))
		}
		wantError(t, s.try(verbApply, update), "another update")
		must.Do(t, s.try(verbConfirm, nil))
		must.Do(t, s.try(verbReset, nil))
	}
	wantError(t, s.try(verbRollback, nil), "is being written")
	must.Get(w.Write(update[last:]))
	must.Do(t, w.Close())
	must.Do(t, <-done)
	wantStatus(t, s, "a b [{a confirmed 1 3} {b pending 2 3}]")
}

func TestPolicyUpdates(t *testing.T) {
	s, _ := newDisk(t).boot()
	s.override = filepath.Join(t.TempDir(), "current")
	// onDisk returns the policy, which must be as init wants it.
	onDisk := func() string {
		policy := must.Get(os.ReadFile(s.override + "/sepolicy"))
		must.Do(t, signed.VerifyOverride(must.Get(os.ReadFile(s.override+"/manifest")), s.identity.Key,
			signed.Target{Product: "box", Arch: "amd64", Release: 1}, map[string][]byte{"sepolicy": policy}))
		return string(policy)
	}
	var loaded []string
	s.set = func(name, _ string) error {
		loaded = append(loaded, name+" "+onDisk())
		if onDisk() == "bad" {
			return errors.New("it is corrupt")
		}
		return nil
	}
	policy := func(release uint64, text string) []byte {
		return pack(t, signed.Policy, release, file("sepolicy", text))
	}
	must.Do(t, s.try(verbApply, policy(1, "good")))
	wantError(t, s.try(verbApply, policy(1, "bad")), "init has refused the policy: it is corrupt")
	wantError(t, s.try(verbApply, policy(2, "later")), "is for release 2")
	wantError(t, s.try(verbApply, append(policy(1, "long"), 0)), "damaged")
	if got := strings.Join(loaded, ","); got != reloadProp+" good,"+reloadProp+" bad" || onDisk() != "good" {
		t.Errorf("init was asked for %s, and the disk holds %s", got, onDisk())
	}
	if left := must.Get(os.ReadDir(filepath.Dir(s.override))); len(left) != 1 {
		t.Errorf("left behind: %v", left)
	}
}
