package adbd

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/proto/filesync"
)

// syncService is behind 'adb push' and 'adb pull'. Files are the shell's business, so it runs serveSync there.
func syncService(ctx context.Context, _ string, stream io.ReadWriteCloser) {
	if err := runRaw(ctx, "exec "+layout.Bin+"/adbd --sync", stream); err != nil {
		_ = filesync.WriteText(stream, filesync.Fail, err.Error()) // adb may have gone
	}
}

type syncServer struct {
	receiver
	folders *newFolders
	in      io.Reader
	out     *bufio.Writer
}

// serveSync answers the requests of adb or 'seinit pull' until they end. The client has been told of any error.
func serveSync(in io.Reader, out io.Writer, rc receiver) error {
	s := syncServer{rc, watchNewFolders(rc), bufio.NewReaderSize(in, bulkSize), bufio.NewWriter(out)}
	for {
		id, path, err := filesync.ReadRequest(s.in)
		if errors.Is(err, io.EOF) || err == nil && id == filesync.Quit {
			return nil
		}
		if err == nil {
			err = s.answer(id, path)
		}
		if err != nil {
			return errors.Join(err, s.fail(err))
		}
		if err := s.out.Flush(); err != nil {
			return err
		}
	}
}

// answer returns an error if the session cannot go on.
func (s syncServer) answer(id filesync.ID, path string) error {
	switch id {
	case filesync.Stat:
		return filesync.Write(s.out, id, statusOf(os.Stat(path)))
	case filesync.Lstat:
		return filesync.Write(s.out, id, statusOf(os.Lstat(path)))
	case filesync.OldLstat:
		return filesync.Write(s.out, id, oldStatus(statusOf(os.Lstat(path))))
	case filesync.List:
		return s.list(path, filesync.Entry, func(status filesync.Status) any { return status })
	case filesync.OldList:
		return s.list(path, filesync.OldEntry, oldStatus)
	case filesync.Send:
		return s.receivePushed(path)
	case filesync.Receive:
		return s.fail(s.sendFile(path))
	case filesync.ReadLink:
		return s.fail(s.sendLink(path))
	}
	return fmt.Errorf("the request %q is not supported", id)
}

// fail tells the client of an error, if there is one. The client knows which path it is about.
func (s syncServer) fail(err error) error {
	if err == nil {
		return nil
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno
	}
	if err := filesync.WriteText(s.out, filesync.Fail, err.Error()); err != nil {
		return err
	}
	return s.out.Flush()
}

func statusOf(info fs.FileInfo, err error) filesync.Status {
	if err != nil {
		errno := syscall.EINVAL
		errors.As(err, &errno)
		return filesync.Status{Errno: uint32(errno)}
	}
	stat := info.Sys().(*syscall.Stat_t)
	accessed, _ := stat.Atim.Unix()
	changed, _ := stat.Ctim.Unix()
	return filesync.Status{
		Device: stat.Dev, Inode: stat.Ino, Mode: stat.Mode, Links: uint32(stat.Nlink), UID: stat.Uid, GID: stat.Gid,
		Size: uint64(stat.Size), Accessed: accessed, Modified: info.ModTime().Unix(), Changed: changed,
	}
}

func oldStatus(s filesync.Status) any {
	return filesync.OldStatus{Mode: s.Mode, Size: uint32(s.Size), Modified: uint32(s.Modified)}
}

// list fails for a folder that cannot be read, which must not pass for an empty one.
func (s syncServer) list(path string, id filesync.ID, form func(filesync.Status) any) error {
	entries, err := os.ReadDir(path)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		info, err := entry.Info()
		if errors.Is(err, fs.ErrNotExist) {
			continue // it has just gone
		} else if err != nil {
			return err
		}
		name := []byte(entry.Name())
		if err := filesync.Write(s.out, id, form(statusOf(info, nil)), uint32(len(name)), name); err != nil {
			return err
		}
	}
	return filesync.Write(s.out, filesync.Done, form(filesync.Status{}), uint32(0))
}

func (s syncServer) sendFile(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	return filesync.WriteContent(s.out, f)
}

func (s syncServer) sendLink(path string) error {
	target, err := os.Readlink(path)
	if err != nil {
		return err
	}
	return filesync.WriteContent(s.out, strings.NewReader(target))
}

// receivePushed takes the file that follows the request "PATH,MODE".
func (s syncServer) receivePushed(request string) error {
	content := filesync.NewContent(s.in)
	err := s.store(request, content)
	if err == nil {
		return filesync.Write(s.out, filesync.Okay, uint32(0))
	}
	// Told at once, adb skips to the end of the file.
	if err := s.fail(err); err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, content)
	return err
}

func (s syncServer) store(request string, content *filesync.Content) error {
	comma := strings.LastIndex(request, ",")
	mode, err := strconv.ParseUint(request[comma+1:], 0, 32)
	if comma <= 0 || err != nil {
		return errors.New("expected PATH,MODE")
	}
	path := request[:comma]
	if strings.HasSuffix(path, "/") {
		return errors.New("there is no such folder: name the file too, and the folder is made")
	}
	file := incoming{
		mode: fs.FileMode(mode).Perm(), content: content,
		modified: func() time.Time { return time.Unix(int64(content.Modified), 0) },
	}
	if mode&syscall.S_IFMT == syscall.S_IFLNK {
		file.mode = fs.ModeSymlink
		file.target, err = filesync.LinkTarget(content)
		if err != nil {
			return err
		}
	}
	path, err = filepath.Abs(path)
	if err != nil {
		return err
	}
	s.folders.labelAbove(path)
	return s.receive(path, file)
}
