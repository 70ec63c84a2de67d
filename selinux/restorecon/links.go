package restorecon

import (
	"fmt"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/selinux/filecon"
)

// links tracks the files that have several names. Such a file is labelled once, when all its names
// are known, by the strongest of their rules; so the result does not depend on the order of the walk.
//
// A folder that holds one gets no digest, since skipping it would hide a name from a later walk.
// A named folder does get one, at the very end, if no rules were in conflict.
type links struct {
	mu       sync.Mutex
	files    map[inode]*linkedFile // those with names still to come
	conflict bool
	waiting  []*folder // named folders, of which only one is walked at a time
}

type linkedFile struct {
	path   string // the name with the strongest rule so far
	rule   filecon.Rule
	due    bool
	unseen uint32
}

func (w *worker) visitLink(f *folder, name string, info fileInfo, rule filecon.Rule, due bool) {
	f.linked.Store(true)
	if file := w.recordName(f.path(name), info, rule, due); file != nil && file.due {
		w.relabel(f, name, info.dev, file.rule)
	}
}

// recordName records one name of a file, and returns the file if that was its last.
func (w *worker) recordName(path string, info fileInfo, rule filecon.Rule, due bool) *linkedFile {
	l, id := &w.links, info.inode
	l.mu.Lock()
	defer l.mu.Unlock()
	file := l.files[id]
	if file == nil {
		file = &linkedFile{path: path, rule: rule, unseen: info.links}
		if l.files == nil {
			l.files = map[inode]*linkedFile{}
		}
		l.files[id] = file
	}
	if rule.Outranks(file.rule) {
		file.path, file.rule, path, rule = path, rule, file.path, file.rule
	}
	if rule.Context != file.rule.Context {
		l.conflict = true
		w.warn(nil, path, fmt.Errorf("should be %s (%s), but is a hard link to %s, whose %s (%s) wins",
			rule.Context, rule.Pos, printable(file.path), file.rule.Context, file.rule.Pos))
	}
	file.due = file.due || due
	file.unseen--
	if file.unseen > 0 {
		return nil
	}
	delete(l.files, id)
	return file
}

// settleLinks labels the files with names that the walk did not meet, and finishes the folders that waited.
func (w *worker) settleLinks() {
	clean := !w.links.conflict && w.failed.Load() == 0
	for id, file := range w.links.files {
		if file.due && (w.ctx.Err() != nil || !w.revisit(id, file)) {
			clean = false
		}
	}
	for _, f := range w.links.waiting {
		if clean {
			w.storeDigest(f)
		}
		unix.Close(f.fd)
	}
}

func (w *worker) revisit(id inode, file *linkedFile) (ok bool) {
	f, name, err := w.openParent(file.path, nil)
	var info fileInfo
	if err == nil {
		defer unix.Close(f.fd)
		info, err = w.lstat(f, name)
	}
	if err != nil || id != info.inode {
		w.warn(nil, file.path, errVanished)
		return false
	}
	w.relabel(f, name, info.dev, file.rule)
	return !f.incomplete.Load()
}
