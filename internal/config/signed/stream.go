package signed

import (
	"bufio"
	"crypto/ed25519"
	"crypto/sha512"
	"errors"
	"fmt"
	"io"
	"strings"
)

// chunk is how much of a part is in memory at a time.
const chunk = 1 << 20

// A File is the content of a part.
type File struct {
	Name string
	Data []byte
}

// Write writes a whole update.
func Write(w io.Writer, key ed25519.PrivateKey, kind Kind, target Target, files ...File) error {
	m := Manifest{Kind: kind, Target: target}
	for _, f := range files {
		m.Parts = append(m.Parts, PartOf(f.Name, f.Data))
	}
	text := m.Sign(key)
	if _, err := Open(strings.NewReader(string(text)), key.Public().(ed25519.PublicKey)); err != nil {
		return fmt.Errorf("no system could read this update: %w", err)
	}
	_, err := w.Write(text)
	for _, f := range files {
		if err == nil {
			_, err = w.Write(f.Data)
		}
	}
	return err
}

// A Stream is an update whose manifest has been verified, and whose parts are still to be read.
type Stream struct {
	*Manifest
	Text []byte // the manifest, with its signature

	r      *bufio.Reader
	next   int
	buffer []byte
}

// Open reads and verifies the manifest.
func Open(source io.Reader, key ed25519.PublicKey) (*Stream, error) {
	s := &Stream{r: bufio.NewReaderSize(source, MaxManifest)}
	for done := false; !done; {
		line, err := s.r.ReadSlice('\n')
		tooLong := errors.Is(err, bufio.ErrBufferFull) || len(s.Text)+len(line) > MaxManifest
		if err != nil && !tooLong && !errors.Is(err, io.EOF) {
			return nil, err
		}
		if s.Text == nil {
			if err := checkHeader(string(line)); err != nil {
				return nil, err
			}
		}
		if tooLong {
			return nil, fmt.Errorf("the update is damaged: its manifest is longer than %d bytes", MaxManifest)
		} else if err != nil {
			return nil, errors.New("the update is cut short in its manifest")
		}
		s.Text = append(s.Text, line...)
		done = strings.HasPrefix(string(line), signaturePrefix)
	}
	var err error
	s.Manifest, err = Verify(s.Text, key)
	if err != nil {
		return nil, err
	}
	return s, nil
}

// CopyNext copies the next of s.Parts to w. What w has been given is the signed part only if the result is nil.
func (s *Stream) CopyNext(w io.Writer) error {
	p := s.Parts[s.next]
	s.next++
	if int64(len(s.buffer)) < min(chunk, p.Size) {
		s.buffer = make([]byte, min(chunk, p.Size))
	}
	sum := sha512.New()
	for done := int64(0); done < p.Size; {
		data := s.buffer[:min(chunk, p.Size-done)]
		n, err := io.ReadFull(s.r, data)
		done += int64(n)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return fmt.Errorf("the update is cut short: its part %s has %d of %d bytes", p.Name, done, p.Size)
		} else if err != nil {
			return err
		}
		sum.Write(data)
		if _, err := w.Write(data); err != nil {
			return err
		}
	}
	if [sha512.Size]byte(sum.Sum(nil)) != p.Sum {
		return fmt.Errorf("the update is damaged: its part %s is not what was signed", p.Name)
	}
	if s.next < len(s.Parts) {
		return nil
	}
	_, err := s.r.ReadByte()
	if err == nil {
		return errors.New("the update is damaged: it goes on after its last part")
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}
