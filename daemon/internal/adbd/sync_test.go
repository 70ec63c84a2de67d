package adbd

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/proto/filesync"
	"github.com/seinit/seinit/internal/testenv/must"
)

func pushOf(t *testing.T, request, content string) []byte {
	var stream bytes.Buffer
	must.Do(t, filesync.WriteText(&stream, filesync.Send, request))
	must.Do(t, filesync.WriteContent(&stream, strings.NewReader(content)))
	return stream.Bytes()
}

func syncAnswer(stream []byte) string {
	var answer strings.Builder
	_ = serveSync(bytes.NewReader(stream), &answer, receiver{}) // the answer tells of it
	return answer.String()
}

func TestACutOfAnADBPushLeavesTheOldFile(t *testing.T) {
	dir := t.TempDir()
	dest := filepath.Join(dir, "file")
	must.Do(t, os.WriteFile(dest, []byte("old"), 0o644))
	whole := pushOf(t, dest+",33188", "the new one")
	for cut := 1; cut <= len(whole); cut++ {
		want, wantAnswer := "old", "FAIL"
		if cut == len(whole) {
			want, wantAnswer = "the new one", "OKAY"
		}
		answer := syncAnswer(whole[:cut])
		got, entries := string(must.Get(os.ReadFile(dest))), must.Get(os.ReadDir(dir))
		if got != want || len(entries) != 1 || !strings.HasPrefix(answer, wantAnswer) {
			t.Fatalf("a cut at %d left %q and %d files, and was answered %q", cut, got, len(entries), answer)
		}
	}
}

func TestBadSyncRequests(t *testing.T) {
	dir := t.TempDir()
	start := pushOf(t, dir+"/file,33188", "")
	start = start[:len(start)-8] // without Done
	for want, stream := range map[string]string{
		`the request "SND2" is not supported`:      "SND2\x01\x00\x00\x00/",
		"1025 bytes is longer than the limit":      "STA2\x01\x04\x00\x00",
		"65537 bytes is larger than the limit":     string(start) + "DATA\x01\x00\x01\x00",
		`the message "QUIT" is out of place`:       string(start) + "QUIT\x00\x00\x00\x00",
		"expected PATH,MODE":                       string(pushOf(t, dir+"/file", "x")),
		"file name too long":                       string(pushOf(t, dir+"/link,41471", strings.Repeat("x", 5000))),
		"it exists and is not a file":              string(pushOf(t, dir+",33188", "x")),
		"FAIL\x19\x00\x00\x00no such file or dire": "LIS2\x07\x00\x00\x00/absent",
	} {
		if answer := syncAnswer([]byte(stream)); !strings.HasPrefix(answer, "FAIL") || !strings.Contains(answer, want) {
			t.Errorf("got %q, want %q", answer, want)
		}
	}
	if entries := must.Get(os.ReadDir(dir)); len(entries) > 0 {
		t.Errorf("they left %v", entries)
	}
}

func TestASessionOutlastsAFailedPush(t *testing.T) {
	dir := t.TempDir()
	stream := io.MultiReader(bytes.NewReader(pushOf(t, dir+",33188", "x")),
		bytes.NewReader(pushOf(t, dir+"/file,0104755", "y")))
	must.Do(t, serveSync(stream, io.Discard, receiver{}))
	if mode := must.Get(os.Stat(dir + "/file")).Mode(); mode&0o700 != 0o700 || mode&os.ModeSetuid != 0 {
		t.Errorf("the mode is %v", mode)
	}
}

// Clients that know no features ask in these forms.
func TestTheOldFormsOfStatAndList(t *testing.T) {
	dir := t.TempDir()
	syncAnswer(pushOf(t, dir+"/f,0600", "abc"))
	var stream bytes.Buffer
	must.Do(t, filesync.WriteText(&stream, filesync.OldLstat, dir+"/absent"))
	must.Do(t, filesync.WriteText(&stream, filesync.OldList, dir))
	const zero = "\x00\x00\x00\x00"
	want := "STAT" + zero + zero + zero + "DENT\x80\x81\x00\x00\x03\x00\x00\x00" + zero + "\x01\x00\x00\x00f" +
		"DONE" + zero + zero + zero + zero
	if got := syncAnswer(stream.Bytes()); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
