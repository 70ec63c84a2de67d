package image

import (
	"bufio"
	"fmt"
	"io"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/sys/attributes"
)

// WriteInitramfs writes the image as an uncompressed cpio archive in the kernel's "newc" format.
// Headers are formatted here because the cpio library cannot give a device its numbers.
func (im *Image) WriteInitramfs(w io.Writer) error {
	out := bufio.NewWriterSize(w, 64<<10)
	inode := 0
	record := func(name string, e *entry) {
		const padding = "\x00\x00\x00"
		inode++
		links := 1
		if e.is(unix.S_IFDIR) {
			links = 2
		}
		// The fields: inode, mode, uid, gid, links, time, size, two of the disk, two of the device, name size, sum.
		n, _ := fmt.Fprintf(out, "070701%08X%08X%08X%08X%08X%08X%08X%016X%08X%08X%08X%08X%s\x00",
			inode, e.mode, e.uid, e.gid, links, 0, len(e.data), 0, e.major, e.minor, len(name)+1, 0, name)
		// Flush reports any error.
		_, _ = out.WriteString(padding[:-n&3])
		_, _ = out.Write(e.data)
		_, _ = out.WriteString(padding[:-len(e.data)&3])
	}
	// A root on tmpfs would otherwise stay writable by all.
	record(".", &entry{mode: unix.S_IFDIR | 0o755})
	for name, e := range im.sorted() {
		record(name[1:], e)
	}
	if list := im.attributeList(func(e *entry) bool { return e.capabilities != 0 }); list != nil {
		record(attributes.Path[1:], list)
	}
	record("TRAILER!!!", &entry{})
	return out.Flush()
}
