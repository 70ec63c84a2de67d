package apk

import (
	"bytes"
	"crypto"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
)

// A signed zip has four parts: the entries, the signing block, the central directory and the end record.
// The signature covers all but the block.
const (
	blockMagic = "APK Sig Block 42"
	schemeV2   = 0x7109871a // the id of the signers in the block
	footerSize = 8 + len(blockMagic)

	endMagic        = "PK\x05\x06"
	endSize         = 22 // without the comment
	endOffsetField  = 16 // where the end record holds the directory's offset
	maxBlockSize    = 1 << 20
	maxDirectory    = 4 << 20
	digestChunkSize = 1 << 20
)

var le = binary.LittleEndian

// sections is a zip cut into the parts that are digested.
type sections struct {
	entries   *io.SectionReader
	directory []byte
	end       []byte
}

// split cuts up a zip. Any signing block is still at the end of the entries.
func split(r io.ReaderAt, size int64) (*sections, error) {
	tail := make([]byte, min(size, endSize+0xffff))
	if _, err := io.ReadFull(io.NewSectionReader(r, size-int64(len(tail)), size), tail); err != nil {
		return nil, err
	}
	at := len(tail) - endSize
	for at >= 0 && (string(tail[at:at+4]) != endMagic || int(le.Uint16(tail[at+20:])) != len(tail)-at-endSize) {
		at--
	}
	if at < 0 {
		return nil, errors.New("this is not a zip file, or its end is cut off")
	}
	end := tail[at:]
	length, offset := int64(le.Uint32(end[12:])), int64(le.Uint32(end[endOffsetField:]))
	switch {
	case offset+length != size-int64(len(end)):
		return nil, errors.New("the zip's directory is not where its end record says: it is damaged, or uses ZIP64")
	case length > maxDirectory:
		return nil, fmt.Errorf("the zip's directory is larger than the limit of %d MiB", maxDirectory>>20)
	}
	directory := make([]byte, length)
	if _, err := io.ReadFull(io.NewSectionReader(r, offset, length), directory); err != nil {
		return nil, err
	}
	return &sections{io.NewSectionReader(r, 0, offset), directory, end}, nil
}

// endAt returns the end record for a directory that starts at offset.
func (s *sections) endAt(offset int64) []byte {
	end := slices.Clone(s.end)
	le.PutUint32(end[endOffsetField:], uint32(offset))
	return end
}

var (
	errUnsigned = errors.New("the package has no APK Signature Scheme v2 signature")
	errDamaged  = errors.New("the package's signing block is damaged")
)

// takeSigners removes the signing block from the entries, and returns its v2 value.
func (s *sections) takeSigners() ([]byte, error) {
	footer, rest := make([]byte, footerSize), s.entries.Size()
	if rest < int64(footerSize) {
		return nil, errUnsigned
	}
	if _, err := s.entries.ReadAt(footer, rest-int64(footerSize)); err != nil {
		return nil, err
	}
	if string(footer[8:]) != blockMagic {
		return nil, errUnsigned
	}
	size := le.Uint64(footer)
	if size < uint64(footerSize) || size > maxBlockSize || int64(size)+8 > rest {
		return nil, errDamaged
	}
	block := make([]byte, size+8)
	rest -= int64(len(block))
	if _, err := s.entries.ReadAt(block, rest); err != nil {
		return nil, err
	}
	if le.Uint64(block) != size {
		return nil, errDamaged
	}
	s.entries = io.NewSectionReader(s.entries, 0, rest)
	for pairs := block[8 : len(block)-footerSize]; len(pairs) > 0; {
		if len(pairs) < 12 || le.Uint64(pairs) < 4 || le.Uint64(pairs) > uint64(len(pairs)-8) {
			return nil, errDamaged
		}
		next := 8 + le.Uint64(pairs)
		if le.Uint32(pairs[8:]) == schemeV2 {
			return pairs[12:next], nil
		}
		pairs = pairs[next:]
	}
	return nil, errUnsigned
}

// signingBlock wraps a v2 value.
func signingBlock(signers []byte) []byte {
	pair := slices.Concat(le.AppendUint64(nil, uint64(4+len(signers))), le.AppendUint32(nil, schemeV2), signers)
	size := le.AppendUint64(nil, uint64(len(pair)+footerSize))
	return slices.Concat(size, pair, size, []byte(blockMagic))
}

// digest is the hash of the hashes of each section's chunks.
func (s *sections) digest(hash crypto.Hash) ([]byte, error) {
	var sums []byte
	chunk := make([]byte, min(digestChunkSize, s.entries.Size()+int64(len(s.directory)+len(s.end))))
	entries := io.NewSectionReader(s.entries, 0, s.entries.Size())
	for _, section := range []io.Reader{
		entries, bytes.NewReader(s.directory), bytes.NewReader(s.endAt(entries.Size())),
	} {
		for {
			n, err := io.ReadFull(section, chunk)
			if errors.Is(err, io.EOF) {
				break
			} else if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
				return nil, err
			}
			sums = append(sums, sum(hash, le.AppendUint32([]byte{0xa5}, uint32(n)), chunk[:n])...)
		}
	}
	return sum(hash, le.AppendUint32([]byte{0x5a}, uint32(len(sums)/hash.Size())), sums), nil
}

func sum(hash crypto.Hash, parts ...[]byte) []byte {
	h := hash.New()
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}

// prefixed joins the parts behind their total length. All of a v2 value is built of such fields.
func prefixed(parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return append(le.AppendUint32(nil, uint32(len(body))), body...)
}

// fields takes up to n prefixed fields off b, or all of them if n is negative.
func fields(b []byte, n int) ([][]byte, error) {
	var all [][]byte
	for len(all) < n || n < 0 && len(b) > 0 {
		if len(b) < 4 || uint64(le.Uint32(b)) > uint64(len(b)-4) {
			return nil, errDamaged
		}
		next := 4 + le.Uint32(b)
		all, b = append(all, b[4:next]), b[next:]
	}
	return all, nil
}
