// Package textfile is the one reader of text files. It undoes what editors do to them
// (byte-order marks, UTF-16, CRLF), bounds their size, and gives findings a file and line.
package textfile

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// The limits on every text file.
const (
	MaxSize = 16 << 20
	MaxLine = 256 << 10
)

// File is a decoded text file.
type File struct {
	// Name is how messages refer to the file.
	Name string
	// Text has no byte-order mark and no NUL, and its lines end in LF, the last one too.
	// Bytes that are not UTF-8, such as those of a Latin-1 comment, are left as they are.
	Text string
}

// Decode turns the bytes of a file into text. Its errors are of type Problem.
func Decode(name string, data []byte) (File, error) {
	if len(data) > MaxSize {
		return File{}, tooLarge(name)
	}
	if order, body := sniffUTF16(data); order != nil {
		if len(body)%2 != 0 {
			return File{}, Pos{File: name}.Errorf("UTF-16 text ends in the middle of a character")
		}
		units := make([]uint16, len(body)/2)
		for i := range units {
			units[i] = order.Uint16(body[2*i:])
		}
		data = []byte(string(utf16.Decode(units)))
	}
	f := File{name, unixLines(string(bytes.TrimPrefix(data, []byte("\ufeff"))))}
	if i := strings.IndexByte(f.Text, 0); i >= 0 {
		pos := Pos{name, 1 + strings.Count(f.Text[:i], "\n")}
		return File{}, pos.Errorf("NUL byte: this is not a text file")
	}
	if len(f.Text) > MaxLine {
		for pos, line := range f.Lines() {
			if len(line) > MaxLine {
				return File{}, pos.Errorf("line is longer than the limit of %d KiB", MaxLine>>10)
			}
		}
	}
	return f, nil
}

func tooLarge(name string) error {
	return Pos{File: name}.Errorf("file is larger than the limit of %d MiB", MaxSize>>20)
}

// sniffUTF16 returns the byte order and the text after any mark, or a nil order for other encodings.
// Without a mark, it recognises UTF-16 by the zero bytes of two leading ASCII characters.
func sniffUTF16(b []byte) (binary.ByteOrder, []byte) {
	switch {
	case bytes.HasPrefix(b, []byte{0xff, 0xfe}):
		return binary.LittleEndian, b[2:]
	case bytes.HasPrefix(b, []byte{0xfe, 0xff}):
		return binary.BigEndian, b[2:]
	case len(b) < 4:
		return nil, b
	case b[0] != 0 && b[1] == 0 && b[2] != 0 && b[3] == 0:
		return binary.LittleEndian, b
	case b[0] == 0 && b[1] != 0 && b[2] == 0 && b[3] != 0:
		return binary.BigEndian, b
	}
	return nil, b
}

func unixLines(text string) string {
	if strings.Contains(text, "\r") {
		if strings.Contains(text, "\n") {
			// The first form is what a second conversion to CRLF leaves.
			text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n").Replace(text)
		} else {
			text = strings.ReplaceAll(text, "\r", "\n")
		}
	}
	if text != "" && !strings.HasSuffix(text, "\n") {
		text = strings.TrimSuffix(text, "\r") + "\n"
	}
	return text
}

// Lines yields every line, without its LF.
func (f File) Lines() iter.Seq2[Pos, string] {
	return func(yield func(Pos, string) bool) {
		pos := Pos{File: f.Name}
		for line := range strings.Lines(f.Text) {
			pos.Line++
			if !yield(pos, strings.TrimSuffix(line, "\n")) {
				return
			}
		}
	}
}

// Records yields the words of each line, for the formats that have one record a line and no quoting.
// A word that starts with # begins a comment. Lines with no words are passed over, and so are
// those with a pasted look-alike character, which become errors in problems.
func (f File) Records(problems *Problems) iter.Seq2[Pos, []string] {
	return func(yield func(Pos, []string) bool) {
		var block []string // the words of many lines share one allocation
	lines:
		for pos, line := range f.Lines() {
			block = block[len(block):]
			if cap(block) < 8 {
				block = make([]string, 0, 128)
			}
			for {
				word, rest, ascii := firstWord(line)
				if word == "" || word[0] == '#' {
					break
				}
				if !ascii {
					if err := Lookalike(word); err != nil {
						problems.Errorf(pos, "%v", err)
						continue lines
					}
				}
				block, line = append(block, word), rest
			}
			if len(block) > 0 && !yield(pos, slices.Clip(block)) {
				return
			}
		}
	}
}

// firstWord works on bytes, which is several times quicker than strings.FieldsFunc.
func firstWord(line string) (word, rest string, ascii bool) {
	start := 0
	for start < len(line) && isSpace(line[start]) {
		start++
	}
	end, bits := start, byte(0)
	for ; end < len(line) && !isSpace(line[end]); end++ {
		bits |= line[end]
	}
	return line[start:end], line[end:], bits < utf8.RuneSelf
}

func isSpace(c byte) bool { return c <= ' ' && (c == ' ' || '\t' <= c && c <= '\r') }
