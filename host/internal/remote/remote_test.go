package remote

import (
	"bytes"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/seinit/seinit/internal/proto/link"
	"github.com/seinit/seinit/internal/testenv/wait"
)

func TestWordsReachTheCommandAsTheyAre(t *testing.T) {
	word := rapid.StringOf(rapid.RuneFrom([]rune("a1 \t\n'\"\\$`*;,é=~#!-")))
	ctx := wait.Context(t)
	rapid.Check(t, func(t *rapid.T) {
		words := rapid.SliceOfN(word, 1, 4).Draw(t, "words")
		args := ShellArgs(append([]string{"printf", "%s|"}, words...)...)
		got, err := exec.CommandContext(ctx, "sh", args...).Output()
		if want := strings.Join(words, "|") + "|"; err != nil || string(got) != want {
			t.Fatalf("got %q (%v), want %q", got, err, want)
		}
	})
}

// endedConn holds the replies of a system that has gone, and refuses every write.
type endedConn struct{ io.Reader }

func (endedConn) Write([]byte) (int, error) { return 0, io.ErrClosedPipe }

func TestRepliesCountThoughTheLinkEndedFirst(t *testing.T) {
	var replies, output bytes.Buffer
	guest := link.NewStream(&replies)
	if err := errors.Join(guest.Send(link.Started, nil), guest.Send(link.Stdout, []byte("last words"))); err != nil {
		t.Fatal(err)
	}
	started := false
	command := Command{Stdout: &output, Started: func() { started = true }}
	_, err := command.converse(wait.Context(t), link.NewStream(endedConn{&replies}))
	if !started || output.String() != "last words" || !errors.Is(err, ErrLost) {
		t.Errorf("started %t, output %q, error %v", started, &output, err)
	}
}

func TestNames(t *testing.T) {
	// Longer than the address of a socket can be.
	runtime := filepath.Join(t.TempDir(), strings.Repeat("é, ", 40))
	if err := os.Mkdir(runtime, 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("XDG_RUNTIME_DIR", runtime)
	wantError := func(err error, want string) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	listen := func(want string) *Listener {
		t.Helper()
		l, err := Listen("")
		if err != nil || l.Name != want {
			t.Fatalf("got %+v (%v), want %s", l, err, want)
		}
		t.Cleanup(l.Close)
		return l
	}
	_, err := Find("")
	wantError(err, "no system is running")
	first := listen("default")
	listen("default-2")
	_, err = Find("")
	wantError(err, "2 systems are running")
	_, err = Find("web")
	wantError(err, "no system named web")
	_, err = Listen("default")
	wantError(err, "already running")

	first.socket.Close() // as when seinit is killed
	if _, err := Find(""); err != nil {
		t.Error(err)
	}
	listen("default")

	if err := os.Chmod(filepath.Join(runtime, "seinit"), 0o755); err != nil {
		t.Fatal(err)
	}
	_, err = Listen("")
	wantError(err, "mode 0700")
	wantError(CheckName("../x"), "cannot name a system")
}
