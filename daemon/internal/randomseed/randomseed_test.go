package randomseed

import (
	"bufio"
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
)

func TestEachSeedFeedsThePoolOnceEvenIfThePoolRepeatsItself(t *testing.T) {
	path := filepath.Join(t.TempDir(), "seed")
	var old []byte
	for range 3 {
		var fed bytes.Buffer
		pool := bufio.NewReadWriter(bufio.NewReader(bytes.NewReader(make([]byte, 64))), bufio.NewWriter(&fed))
		must.Do(t, renew(path, pool))
		must.Do(t, pool.Flush())
		seed := must.Get(os.ReadFile(path))
		if !bytes.Equal(fed.Bytes(), old) || bytes.Equal(seed, old) || !strings.HasPrefix(string(seed), header) {
			t.Fatalf("the seed %q fed %q and became %q", old, &fed, seed)
		}
		old = seed
	}
}
