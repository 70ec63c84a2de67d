package uefi

import (
	"bytes"
	"debug/pe"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

type section struct {
	name string
	data []byte
}

// maxAlignment is the limit that the PE format sets on the alignment of sections in a file.
const maxAlignment = 64 << 10

func roundUp[N ~uint32 | ~int64](n, step N) N { return (n + step - 1) / step * step }

// A program is a 64-bit PE file that can take more sections. objcopy would do the same,
// but a host's knows only the host's processor.
type program struct {
	data     []byte
	header   pe.FileHeader
	optional *pe.OptionalHeader64
	headerAt int
}

func openProgram(data []byte) (*program, error) {
	file, err := pe.NewFile(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	optional, ok := file.OptionalHeader.(*pe.OptionalHeader64)
	if !ok || optional.FileAlignment == 0 || optional.FileAlignment > maxAlignment {
		return nil, errors.New("it is no 64-bit UEFI program")
	}
	// Symbols and an old signature lie behind the last section, and are dropped: a signature covers no gap.
	end := optional.SizeOfHeaders
	for _, s := range file.Sections {
		end = max(end, s.Offset+s.Size)
	}
	if int(end) > len(data) {
		return nil, errors.New("it is cut short")
	}
	file.PointerToSymbolTable, file.NumberOfSymbols = 0, 0
	optional.DataDirectory[pe.IMAGE_DIRECTORY_ENTRY_SECURITY] = pe.DataDirectory{}
	const signatureOffset, signatureSize = 0x3c, 4
	headerAt := int(binary.LittleEndian.Uint32(data[signatureOffset:])) + signatureSize
	return &program{slices.Clone(data[:end]), file.FileHeader, optional, headerAt}, nil
}

// nextAddress is where a new section would be loaded.
func (p *program) nextAddress() uint32 {
	const pageSize = 4096
	return roundUp(p.optional.SizeOfImage, max(p.optional.SectionAlignment, pageSize))
}

// add puts a readable section behind the others.
func (p *program) add(s section, characteristics uint32) error {
	size := uint32(len(s.data))
	header := pe.SectionHeader32{
		VirtualSize: size, VirtualAddress: p.nextAddress(),
		SizeOfRawData: roundUp(size, p.optional.FileAlignment), PointerToRawData: uint32(len(p.data)),
		Characteristics: characteristics | pe.IMAGE_SCN_MEM_READ,
	}
	copy(header.Name[:], s.name)
	at := p.headerAt + binary.Size(p.header) + int(p.header.SizeOfOptionalHeader) +
		int(p.header.NumberOfSections)*binary.Size(header)
	if at+binary.Size(header) > int(p.optional.SizeOfHeaders) {
		return fmt.Errorf("its header has no room for the section %s", s.name)
	}
	copy(p.data[at:], encode(header))
	p.data = append(append(p.data, s.data...), make([]byte, header.SizeOfRawData-size)...)
	p.header.NumberOfSections++
	p.optional.SizeOfImage = header.VirtualAddress + size
	p.optional.SizeOfImage = p.nextAddress()
	p.optional.SizeOfInitializedData += header.SizeOfRawData
	return nil
}

// bytes returns the file, once a section has been added.
func (p *program) bytes() []byte {
	// The optional header may end before the last of the data directories.
	optional := encode(p.optional)[:min(binary.Size(p.optional), int(p.header.SizeOfOptionalHeader))]
	copy(p.data[p.headerAt:], encode(p.header, optional))
	return p.data
}

// addSections returns a program with sections of data behind its own.
func addSections(data []byte, sections []section) ([]byte, error) {
	p, err := openProgram(data)
	if err != nil {
		return nil, err
	}
	for _, s := range sections {
		if err := p.add(s, pe.IMAGE_SCN_CNT_INITIALIZED_DATA); err != nil {
			return nil, err
		}
	}
	return p.bytes(), nil
}

// encode joins values of fixed sizes in UEFI's byte order.
func encode(values ...any) []byte {
	var out []byte
	for _, v := range values {
		var err error
		out, err = binary.Append(out, binary.LittleEndian, v)
		if err != nil {
			panic(err) // only a wrong type causes it
		}
	}
	return out
}
