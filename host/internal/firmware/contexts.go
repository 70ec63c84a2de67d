package firmware

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/textfile"
)

// readBytes stops just past the size of the largest text file.
func readBytes(path string) ([]byte, error) {
	f, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0) // a FIFO must not hang
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if info, err := f.Stat(); err != nil || !info.Mode().IsRegular() {
		return nil, errors.New("not a regular file")
	}
	return io.ReadAll(io.LimitReader(f, textfile.MaxSize+1))
}

// RefusePlaceholders reports the first of the files that is only a pointer of Git LFS.
// Many published firmwares are stored that way, and a plain clone leaves the contents out.
func RefusePlaceholders(paths ...string) error {
	const largestPointer = 1024
	for _, path := range paths {
		info, err := os.Stat(path)
		if err != nil || info.Size() > largestPointer {
			continue
		}
		data, _ := readBytes(path) // whoever needs the file reports one that cannot be read
		if bytes.HasPrefix(data, []byte("version https://git-lfs")) {
			return textfile.Pos{File: path}.Errorf("this is a pointer of Git LFS, and not the file: run git lfs pull")
		}
	}
	return nil
}

// ReadSigners reads a mac_permissions.xml. Android's build writes it as one line, which can be longer
// than a line may be; such a file gets a line for each element.
func ReadSigners(path string) (textfile.File, error) {
	data, err := readBytes(path)
	if err != nil {
		return textfile.File{}, err
	}
	if len(data) > textfile.MaxLine {
		data = bytes.ReplaceAll(data, []byte("><"), []byte(">\n<"))
	}
	return textfile.Decode(path, data)
}

// ReadCompiledContexts turns a file_contexts.bin, as Android 7 ships it, back into text.
func ReadCompiledContexts(path string) (textfile.File, error) {
	data, err := readBytes(path)
	if err != nil {
		return textfile.File{}, err
	}
	text, err := decompileContexts(data)
	if err != nil {
		return textfile.File{}, err
	}
	return textfile.Decode(path, []byte(text))
}

const compiledMagic = 0xf97cff8a

// The versions of libselinux's compiled format that added a field.
const (
	withMode         = 3
	withPrefixLength = 4
	withRegexArch    = 5
)

var kindOfMode = map[uint32]string{
	unix.S_IFREG: "--", unix.S_IFDIR: "-d", unix.S_IFLNK: "-l", unix.S_IFCHR: "-c",
	unix.S_IFBLK: "-b", unix.S_IFIFO: "-p", unix.S_IFSOCK: "-s",
}

// fields reads little-endian fields. After the end of the data they are all zero, and short is set.
type fields struct {
	data  []byte
	short bool
}

func (f *fields) take(n uint32) []byte {
	if uint64(n) > uint64(len(f.data)) {
		f.data, f.short = nil, true
		return make([]byte, 4)
	}
	taken := f.data[:n]
	f.data = f.data[n:]
	return taken
}

func (f *fields) number() uint32 { return binary.LittleEndian.Uint32(f.take(4)) }

func (f *fields) text() string { return strings.TrimSuffix(string(f.take(f.number())), "\x00") }

// decompileContexts keeps each rule's pattern, kind and context, and skips its compiled regular expression.
func decompileContexts(data []byte) (string, error) {
	f := &fields{data: data}
	if f.number() != compiledMagic {
		return "", errors.New("this is not a compiled file_contexts")
	}
	version := f.number()
	if version < withMode || version > withRegexArch {
		return "", fmt.Errorf("compiled file_contexts of version %d cannot be read, only versions 3 to 5", version)
	}
	// PCRE 8 follows each expression with the result of studying it, and PCRE2, whose versions start at 10, does not.
	studied := !strings.HasPrefix(f.text(), "1")
	if version >= withRegexArch {
		f.text()
	}
	for stems := f.number(); stems > 0 && !f.short; stems-- {
		f.take(f.number())
		f.take(1)
	}
	var text strings.Builder
	for rules := f.number(); rules > 0 && !f.short; rules-- {
		context, pattern, mode := f.text(), f.text(), f.number()
		f.take(8) // the stem, and whether the pattern has metacharacters
		if version >= withPrefixLength {
			f.number()
		}
		f.take(f.number())
		if studied {
			f.take(f.number())
		}
		fmt.Fprintln(&text, pattern, kindOfMode[mode], context)
	}
	if f.short {
		return "", errors.New("this compiled file_contexts is truncated or corrupt")
	}
	return text.String(), nil
}
