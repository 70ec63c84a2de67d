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

// addSections returns a 64-bit PE program with more sections behind its own. objcopy would do the same,
// but a host's knows only the host's processor.
func addSections(program []byte, sections []section) ([]byte, error) {
	file, err := pe.NewFile(bytes.NewReader(program))
	if err != nil {
		return nil, err
	}
	optional, ok := file.OptionalHeader.(*pe.OptionalHeader64)
	if !ok || optional.FileAlignment == 0 || optional.FileAlignment > maxAlignment {
		return nil, errors.New("it is no 64-bit UEFI program")
	}
	const signatureOffset, signatureSize, pageSize = 0x3c, 4, 4096
	var table []pe.SectionHeader32
	headersAt := int(binary.LittleEndian.Uint32(program[signatureOffset:])) + signatureSize
	optionalSize := int(file.SizeOfOptionalHeader)
	tableEnd := headersAt + binary.Size(file.FileHeader) + optionalSize +
		len(file.Sections)*binary.Size(pe.SectionHeader32{})
	if tableEnd+len(sections)*binary.Size(pe.SectionHeader32{}) > int(optional.SizeOfHeaders) {
		return nil, fmt.Errorf("its header has no room for %d more sections", len(sections))
	}

	// Symbols and an old signature lie behind the last section, and are dropped: a signature covers no gap.
	end := optional.SizeOfHeaders
	for _, s := range file.Sections {
		end = max(end, s.Offset+s.Size)
	}
	if int(end) > len(program) {
		return nil, errors.New("it is cut short")
	}
	out := slices.Clone(program[:end])
	file.PointerToSymbolTable, file.NumberOfSymbols = 0, 0
	optional.DataDirectory[pe.IMAGE_DIRECTORY_ENTRY_SECURITY] = pe.DataDirectory{}

	alignment := max(optional.SectionAlignment, pageSize)
	for _, s := range sections {
		size := uint32(len(s.data))
		header := pe.SectionHeader32{
			VirtualSize: size, VirtualAddress: roundUp(optional.SizeOfImage, alignment),
			SizeOfRawData: roundUp(size, optional.FileAlignment), PointerToRawData: uint32(len(out)),
			Characteristics: pe.IMAGE_SCN_CNT_INITIALIZED_DATA | pe.IMAGE_SCN_MEM_READ,
		}
		copy(header.Name[:], s.name)
		table = append(table, header)
		out = append(append(out, s.data...), make([]byte, header.SizeOfRawData-size)...)
		optional.SizeOfImage = roundUp(header.VirtualAddress+size, alignment)
		optional.SizeOfInitializedData += header.SizeOfRawData
		file.NumberOfSections++
	}
	// The optional header may end before the last of the data directories.
	copy(out[headersAt:], encode(file.FileHeader, encode(optional)[:min(binary.Size(optional), optionalSize)]))
	copy(out[tableEnd:], encode(table))
	return out, nil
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
