package filecon

import "io/fs"

// Kind is a kind of file.
type Kind uint8

// The kinds. A rule for Any applies to them all, and a lookup for Any finds rules of every kind.
const (
	Any Kind = iota
	File
	Dir
	Symlink
	CharDevice
	BlockDevice
	FIFO
	Socket
)

var kindFields = [...]string{
	File: "--", Dir: "-d", Symlink: "-l", CharDevice: "-c", BlockDevice: "-b", FIFO: "-p", Socket: "-s",
}

// String returns the kind as file_contexts spells it, such as "-d". For Any that is nothing.
func (k Kind) String() string { return kindFields[k] }

// KindOf returns the kind of a file with the given mode.
func KindOf(mode fs.FileMode) Kind {
	switch {
	case mode&fs.ModeDir != 0:
		return Dir
	case mode&fs.ModeSymlink != 0:
		return Symlink
	case mode&fs.ModeCharDevice != 0:
		return CharDevice
	case mode&fs.ModeDevice != 0:
		return BlockDevice
	case mode&fs.ModeNamedPipe != 0:
		return FIFO
	case mode&fs.ModeSocket != 0:
		return Socket
	}
	return File
}
