package image

import (
	"io/fs"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/textfile"
)

// privateFile is a file or folder of the user's that not everybody may read on the host.
type privateFile struct {
	source, dest string
	mode         fs.FileMode
}

func (im *Image) notePrivate(source, dest string, info fs.FileInfo) {
	if info.Mode()&0o004 == 0 {
		im.private = append(im.private, privateFile{source, dest, info.Mode().Perm()})
	}
}

// warnOfModes names the private files that ship readable by all. A strict umask makes every file one,
// so only the first few get a line of their own.
func (im *Image) warnOfModes() {
	var opened []privateFile
	for _, f := range im.private {
		e := im.lookup(f.dest)
		shipped := e.is(unix.S_IFDIR) || e.is(unix.S_IFREG) && e.origin == f.source
		if shipped && !e.configured && e.mode&0o004 != 0 {
			opened = append(opened, f)
		}
	}
	const named = 10
	for i, f := range opened {
		pos := textfile.Pos{File: f.source}
		if i == named {
			im.Warnings.Warnf(pos, "%s and %d more ship readable by all too: list them in fs_config, "+
				"or run chmod -R o+rX on what is no secret", f.dest, len(opened)-named-1)
			return
		}
		im.Warnings.Warnf(pos, "%s has mode %04o here, but ships readable by all: "+
			"give it an owner and a mode in fs_config", f.dest, f.mode)
	}
}
