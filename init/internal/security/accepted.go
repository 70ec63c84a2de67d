package security

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/klog"
)

// A sum tells things apart. It is no defence: whoever can write the override can write its record.
type sum uint64

func sumOf(data []byte) sum {
	digest := sha256.Sum256(data)
	return sum(binary.BigEndian.Uint64(digest[:]))
}

// A stamp tells one writing of a file from the next, even of the same bytes.
// It leaves out the time of the last change of status, which a relabel or a chmod moves.
type stamp struct {
	written sum // the content and its time
	inode   sum // for a program that puts a new file in its place, and gives that the old time
	folder  sum // the inode of layout.Security
}

func stampOf(f *os.File, content []byte) (stamp, error) {
	const fields = unix.STATX_MTIME | unix.STATX_INO | unix.STATX_BTIME
	var file, folder unix.Statx_t
	err := errors.Join(unix.Statx(int(f.Fd()), "", unix.AT_EMPTY_PATH, fields, &file),
		unix.Statx(unix.AT_FDCWD, layout.Security, 0, fields, &folder))
	if err != nil {
		return stamp{}, fmt.Errorf("examine %s: %w", f.Name(), err)
	}
	// An inode's number is soon used again; its time of birth is not.
	inode := func(st unix.Statx_t) sum {
		return sumOf(fmt.Appendf(nil, "%d %d.%09d", st.Ino, st.Btime.Sec, st.Btime.Nsec))
	}
	written := sumOf(fmt.Appendf(nil, "%s %d.%09d", hash(content), file.Mtime.Sec, file.Mtime.Nsec))
	return stamp{written, inode(file), inode(folder)}, nil
}

// sameWriting takes a copy of the whole folder, as from a backup, for the files that it was made of.
func (s stamp) sameWriting(other stamp) bool {
	return s.written == other.written && (s.inode == other.inode || s.folder != other.folder)
}

// An acceptance is one writing of a file of the override, and the image under which init accepted it.
type acceptance struct {
	image sum
	stamp
}

// acceptances are keyed by the names in layout.PolicyFiles. The zero value stands for none.
type acceptances map[string]acceptance

const (
	acceptedFormat = "seinit-override "
	acceptedHeader = acceptedFormat + "1"
	acceptedSums   = " %016x %016x %016x %016x\n"
)

var errDamagedRecord = errors.New(layout.Accepted + " is damaged")

// encode always gives the same number of bytes, which fit one sector.
func (all acceptances) encode() string {
	text := acceptedHeader + "\n"
	for _, name := range layout.PolicyFiles {
		a := all[name]
		text += name + fmt.Sprintf(acceptedSums, a.image, a.written, a.inode, a.folder)
	}
	return text
}

// decodeAcceptances takes an empty text for no record: a power cut leaves that of a new file.
func decodeAcceptances(text string) (acceptances, error) {
	all := acceptances{}
	if text == "" {
		return all, nil
	}
	header, lines, whole := strings.Cut(text, "\n")
	if whole && header != acceptedHeader && strings.HasPrefix(header, acceptedFormat) {
		return nil, fmt.Errorf("%s is in a later release's format: remove it to use the override", layout.Accepted)
	}
	r := strings.NewReader(lines)
	for _, name := range layout.PolicyFiles {
		var a acceptance
		// A line that does not scan fails the comparison below.
		_, _ = fmt.Fscanf(r, name+acceptedSums, &a.image, &a.written, &a.inode, &a.folder)
		all[name] = a
	}
	if !strings.HasPrefix(text, all.encode()) {
		return acceptances{}, errDamagedRecord
	}
	return all, nil
}

// imageSums identify the image's policy, without mac_permissions.xml and with it.
// New signing keys change nothing but that file, so it counts only where it is overridden.
func imageSums() (policy, withSigners sum) {
	var sums string
	for _, name := range layout.PolicyFiles {
		if name == layout.MacPermissions {
			policy = sumOf([]byte(sums))
		}
		data, _ := os.ReadFile("/" + name) // an image may lack the file
		sums += hash(data)
	}
	return policy, sumOf([]byte(sums))
}

// A staleError names the files of an override that were accepted under another image, and not written since.
type staleError []string

func (paths staleError) Error() string {
	return fmt.Sprintf("the override %s belongs to another image's policy\n"+
		"It is kept. To take it up again, write anew or remove: %s", paths[0], strings.Join(paths, " "))
}

// checkImage returns a staleError if the bundle holds an override that belongs to another image.
// Otherwise it leaves in b.unrecorded what the record must say once the bundle is accepted.
func (b *bundle) checkImage(log *klog.Logger) error {
	if !b.isOverride() {
		return nil
	}
	text, err := readSector(layout.Accepted)
	if err != nil {
		return err
	}
	recorded, err := decodeAcceptances(text)
	if errors.Is(err, errDamagedRecord) {
		log.Warnf("%v, so the override is taken to belong to this image", err)
	} else if err != nil {
		return err
	}
	policy, withSigners := imageSums()
	next := maps.Clone(recorded)
	var stale staleError
	for _, name := range layout.PolicyFiles {
		file, overridden := b.overrides[name]
		if !overridden {
			continue
		}
		now := acceptance{policy, file.stamp}
		if name == layout.MacPermissions {
			now.image = withSigners
		}
		if was := recorded[name]; was.image != now.image && was.sameWriting(now.stamp) {
			stale = append(stale, file.path)
		}
		next[name] = now
	}
	if stale != nil {
		return stale
	}
	if !maps.Equal(next, recorded) {
		b.unrecorded = next
	}
	return nil
}

// recordImage comes before the load, so that no power cut leaves an override that was in force without a record.
func (b *bundle) recordImage(log *klog.Logger) {
	if b.unrecorded == nil {
		return
	}
	// An override may be stricter than the image, so a disk that cannot be written is no reason to drop it.
	if err := writeSector(layout.Accepted, b.unrecorded.encode()); err != nil {
		log.Warnf("cannot record that the policy override belongs to this image: %v", err)
	}
}
