package filecon

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp/syntax"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/testenv/wait"
)

// A peer is libselinux, behind testdata/peer.c.
type peer struct {
	t       testing.TB
	to      io.Writer
	replies *bufio.Reader
}

func startPeer(t testing.TB) *peer {
	t.Helper()
	program := filepath.Join(t.TempDir(), "peer")
	args := []string{"-O2", "-o", program, "testdata/peer.c", "-lselinux"}
	if _, timed := t.(*testing.B); !timed {
		args = append(args, "-DWATCH_PCRE")
	}
	gcc := exec.CommandContext(wait.Context(t), "gcc", args...)
	gcc.WaitDelay = wait.Limit // a child of gcc may still hold the pipe
	if out, err := gcc.CombinedOutput(); err != nil {
		t.Fatalf("gcc and libselinux1-dev are needed: %v\n%s", err, out)
	}
	// The deadline ends a peer that hangs, and with it every wait for a reply.
	ctx, cancel := context.WithTimeout(context.Background(), 6*wait.Limit)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, program)
	to, _ := cmd.StdinPipe()
	from, _ := cmd.StdoutPipe()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		to.Close()
		if err := cmd.Wait(); err != nil {
			t.Errorf("the peer: %v", err)
		}
	})
	return &peer{t, to, bufio.NewReader(from)}
}

// ask sends requests all at once, and returns their replies.
func (p *peer) ask(requests ...[]string) []string {
	p.t.Helper()
	var text strings.Builder
	for _, request := range requests {
		text.WriteString(strings.Join(request, "\x00") + "\x00")
	}
	go io.WriteString(p.to, text.String()) //nolint:errcheck // the replies then fail to come
	replies := make([]string, len(requests))
	for i := range replies {
		line, err := p.replies.ReadString('\n')
		if err != nil {
			p.t.Fatalf("the peer did not answer %q: %v", requests[i], err)
		}
		replies[i] = strings.TrimSuffix(line, "\n")
	}
	return replies
}

func (p *peer) open(file string) bool { return p.ask([]string{"open", file})[0] == "ok" }

func modeField(kind Kind) string {
	modes := []int{0, unix.S_IFREG, unix.S_IFDIR, unix.S_IFLNK, unix.S_IFCHR, unix.S_IFBLK, unix.S_IFIFO, unix.S_IFSOCK}
	return fmt.Sprint(modes[kind])
}

func writeFile(t testing.TB, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

// example returns a path that a pattern is likely to match. It owes nothing to the code under test.
func example(rng *rand.Rand, pattern, alphabet string) string {
	re, err := syntax.Parse(pattern, syntax.Perl|syntax.DotNL)
	if err != nil {
		return pattern
	}
	var path []byte
	var spell func(*syntax.Regexp)
	spell = func(re *syntax.Regexp) {
		times := 1
		switch re.Op {
		case syntax.OpLiteral:
			for _, r := range re.Rune {
				path = append(path, byte(r))
			}
		case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
			path = append(path, alphabet[rng.IntN(len(alphabet))])
		case syntax.OpCharClass:
			path = append(path, member(rng, re.Rune, alphabet))
		case syntax.OpAlternate:
			spell(re.Sub[rng.IntN(len(re.Sub))])
			return
		case syntax.OpQuest:
			times = min(1, rng.IntN(4))
		case syntax.OpStar:
			times = rng.IntN(1 + rng.IntN(30))
		case syntax.OpPlus:
			times = 1 + rng.IntN(4)
		case syntax.OpRepeat:
			times = re.Min + rng.IntN(3)
		}
		for i := 0; i < times && len(path) < 200; i++ {
			for _, sub := range re.Sub {
				spell(sub)
			}
		}
	}
	spell(re)
	return strings.ReplaceAll(string(path), "\x00", "\x01")
}

func member(rng *rand.Rand, ranges []rune, alphabet string) byte {
	if len(ranges) == 0 {
		return 'x'
	}
	i := 2 * rng.IntN(len(ranges)/2)
	for range 20 {
		if c := rune(alphabet[rng.IntN(len(alphabet))]); ranges[i] <= c && c <= ranges[i+1] {
			return byte(c)
		}
	}
	return byte(ranges[i+rng.IntN(2)])
}

// nearby returns the path, or one that differs from it in the ways that decide between rules.
func nearby(rng *rand.Rand, path, alphabet string) string {
	at := rng.IntN(len(path) + 1)
	c := alphabet[rng.IntN(len(alphabet)):][:1]
	switch rng.IntN(14) {
	case 0:
		path = path[:at]
	case 1:
		path = path[at:]
	case 2:
		path = path[:at] + c + path[at:]
	case 3:
		path = path[:at] + c + path[min(at+1, len(path)):]
	case 4:
		path += c
	case 5:
		path += "/" + c
	case 6:
		path += []string{"/", "//", "\n", "\n\n", "/\n", "\n/"}[rng.IntN(6)]
	case 7:
		path = strings.Replace(path, "/", "//", 1+rng.IntN(3))
	}
	if path == "" {
		return "/"
	}
	return path
}
