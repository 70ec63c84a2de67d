package textfile

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"unicode/utf16"
)

func encode16(order binary.AppendByteOrder, text string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

func records(t *testing.T, data string) string {
	t.Helper()
	f, err := Decode("f", []byte(data))
	if err != nil {
		return err.Error()
	}
	var out strings.Builder
	var problems Problems
	for pos, words := range f.Records(&problems) {
		fmt.Fprintf(&out, "%s%q", pos, words)
	}
	return out.String() + problems.Error()
}

func TestEveryWayOfSavingReadsAlike(t *testing.T) {
	const clean = "a b\n# c\nd é\n"
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	for name, data := range map[string]string{
		"clean":             clean,
		"CRLF":              crlf,
		"CRLF twice":        strings.ReplaceAll(crlf, "\n", "\r\n"),
		"CR":                strings.ReplaceAll(clean, "\n", "\r"),
		"mark":              "\ufeff" + clean,
		"UTF-16LE":          encode16(binary.LittleEndian, "\ufeff"+crlf),
		"UTF-16BE":          encode16(binary.BigEndian, "\ufeff"+clean),
		"UTF-16LE, no mark": encode16(binary.LittleEndian, clean),
		"UTF-16BE, no mark": encode16(binary.BigEndian, clean),
		"no final newline":  strings.TrimSuffix(clean, "\n"),
		"tabs and spaces":   "\ta\tb  \n # c\nd   é\t\n",
		"foreign comments":  "a b # 注释 “x”\n# caf\xe9\xa0\nd é\n",
	} {
		if got, want := records(t, data), `f:1["a" "b"]f:3["d" "é"]`; got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}

func TestBadTextIsNamed(t *testing.T) {
	for data, want := range map[string]string{
		"\na\u00a0b":                          "f:2: error: no-break space (U+00A0)",
		"\na\xa0b":                            "f:2: error: no-break space (U+00A0)",
		"\n\na “b”":                           "f:3: error: curly quote “ (U+201C)",
		"\n\ufeffa":                           "f:2: error: byte-order mark inside the file (U+FEFF)",
		"ab\ncd\x00":                          "f:2: error: NUL byte",
		"\xff\xfea\x00b":                      "f: error: UTF-16 text ends in the middle",
		"\n" + strings.Repeat("x", MaxLine+1): "f:2: error: line is longer than the limit of 256 KiB",
		strings.Repeat("\n", MaxSize+1):       "f: error: file is larger than the limit of 16 MiB",
	} {
		if got := records(t, data); !strings.HasPrefix(got, want) {
			t.Errorf("got %.200s, want %s", got, want)
		}
	}
}

func TestEndlessInputIsRefused(t *testing.T) {
	if _, err := Read("/dev/zero"); err == nil || !strings.Contains(err.Error(), "limit of 16 MiB") {
		t.Errorf("got %v", err)
	}
}

func TestReadTrustedSaysWhyItRefuses(t *testing.T) {
	dir := t.TempDir()
	at := func(name string) string { return filepath.Join(dir, name) }
	for _, err := range []error{
		os.WriteFile(at("good"), []byte("x"), 0o600), os.WriteFile(at("loose"), nil, 0o600),
		os.Chmod(at("loose"), 0o664),
		os.Symlink("good", at("link")), syscall.Mkfifo(at("fifo"), 0o600),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	if f, err := ReadTrusted(at("good")); err != nil || f.Text != "x\n" {
		t.Errorf("good: got %q, %v", f.Text, err)
	}
	for name, want := range map[string]string{
		"loose": "mode 0664", "link": "symbolic link", "fifo": "not a regular file",
	} {
		if _, err := ReadTrusted(at(name)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", name, err, want)
		}
	}
}

func TestAnErrorAfterManyWarningsStillFails(t *testing.T) {
	var problems Problems
	for range 2 * MaxProblems {
		problems.Warnf(Pos{}, "w")
	}
	if problems.Err() != nil {
		t.Error("warnings alone gave an error")
	}
	problems.Errorf(Pos{}, "e")
	problems.Errorf(Pos{}, "e")
	if problems.Err() == nil || len(problems) != MaxProblems+1 {
		t.Errorf("got %d problems, failing: %t", len(problems), problems.Err() != nil)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00\n\x00"))
	f.Add([]byte("a\r\nb # “c”"))
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := Decode("f", data)
		if err != nil || file.Text == "" {
			return
		}
		if strings.Contains(file.Text, "\x00") || !strings.HasSuffix(file.Text, "\n") {
			t.Errorf("decoded to %q", file.Text)
		}
		for pos, words := range file.Records(new(Problems)) {
			if len(words) == 0 || pos.Line < 1 {
				t.Errorf("%s: %q", pos, words)
			}
		}
	})
}
