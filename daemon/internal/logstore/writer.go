package logstore

import (
	"os"
)

// Writer adds records to the folder in memory. It never touches the disk, and is not safe for concurrent use.
type Writer struct {
	store Store
	tails map[Buffer]*tail
}

// A tail is the last segment of a buffer.
type tail struct {
	segment
	file *os.File // nil if an earlier process wrote it, which may have left half a line
	size int64
}

// NewWriter continues what is in memory.
func (s Store) NewWriter() (*Writer, error) {
	w := &Writer{store: s, tails: map[Buffer]*tail{}}
	for _, b := range Buffers {
		w.tails[b] = &tail{segment: segment{buffer: b}}
	}
	segments, err := list(s.Memory, Buffers...)
	for _, segment := range segments {
		w.tails[segment.buffer] = &tail{segment: segment, size: fileSize(segment.in(s.Memory))}
	}
	return w, err
}

// Add stores a record.
func (w *Writer) Add(r Record) error {
	line, t := r.encode(), w.tails[r.Buffer]
	if t.file == nil || t.size+int64(len(line)) > w.store.Size.segment(r.Buffer) {
		kept := min(w.store.Size.Share(r.Buffer), maxInMemory) / w.store.Size.segment(r.Buffer)
		if err := w.begin(t, t.size, int(kept)); err != nil {
			return err
		}
	}
	// After a failure, the next line goes over whatever part of this one was written.
	if _, err := t.file.WriteAt(line, t.size); err != nil {
		return err
	}
	t.size += int64(len(line))
	return nil
}

// Clear removes a buffer's records from memory.
func (w *Writer) Clear(b Buffer) error { return w.begin(w.tails[b], 0, 1) }

// begin starts the next segment, and removes all but the last few.
func (w *Writer) begin(t *tail, previous int64, kept int) error {
	dir, next, header := w.store.Memory, t.segment, encodeHeader(previous)
	next.index++
	file, err := os.OpenFile(next.in(dir), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o644)
	if err != nil {
		return err
	}
	if _, err := file.Write(header); err != nil {
		file.Close()
		_ = remove(dir, next) // or the next try takes it over
		return err
	}
	t.file.Close()
	*t = tail{segment: next, file: file, size: int64(len(header))}
	segments, err := list(dir, t.buffer)
	if err != nil {
		return err
	}
	return remove(dir, segments[:max(0, len(segments)-kept)]...)
}
