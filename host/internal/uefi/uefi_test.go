package uefi

import (
	"bytes"
	"debug/pe"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
)

// emptyProgram has headers of 512 bytes, which leave room for four sections.
func emptyProgram() []byte {
	var start [0x3c]byte
	copy(start[:], "MZ")
	program := encode(start, uint32(0x40), []byte("PE\x00\x00"),
		pe.FileHeader{Machine: pe.IMAGE_FILE_MACHINE_ARM64, SizeOfOptionalHeader: 240},
		pe.OptionalHeader64{
			Magic: 0x20b, FileAlignment: 512, SectionAlignment: 512, SizeOfHeaders: 512, SizeOfImage: 512,
			NumberOfRvaAndSizes: 16,
		})
	return append(program, make([]byte, 512-len(program))...)
}

func TestSectionsFollowEachOtherWithNoGap(t *testing.T) {
	want := []section{{".cmdline", []byte("quiet")}, {".linux", bytes.Repeat([]byte("k"), 5000)}}
	out := must.Get(addSections(append(emptyProgram(), "symbols"...), want))
	end := uint32(512)
	for i, s := range must.Get(pe.NewFile(bytes.NewReader(out))).Sections {
		data := must.Get(s.Data())[:s.VirtualSize]
		if s.Name != want[i].name || !bytes.Equal(data, want[i].data) || s.Offset != end || s.VirtualAddress%4096 != 0 {
			t.Errorf("section %d is %+v", i, s.SectionHeader)
		}
		end += s.Size
	}
	if int(end) != len(out) {
		t.Errorf("the sections end at %d, and the file at %d", end, len(out))
	}
}

func TestFullHeaderIsRefused(t *testing.T) {
	_, err := addSections(emptyProgram(), slices.Repeat([]section{{".s", []byte("x")}}, 5))
	if err == nil || !strings.Contains(err.Error(), "no room") {
		t.Errorf("got %v", err)
	}
}

func FuzzAddSections(f *testing.F) {
	f.Add(emptyProgram())
	f.Fuzz(func(t *testing.T, program []byte) {
		out, err := addSections(program, []section{{".s", []byte("added")}})
		if err == nil && !bytes.Contains(out, []byte("added")) {
			t.Error("the section is lost")
		}
	})
}
