package filesync

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"strings"
	"syscall"
)

// MaxEntries is how many names a client takes from one folder.
const MaxEntries = 1_000_000

// Client reads files from a server. After an error it is of no more use.
type Client struct {
	r *bufio.Reader
	w io.Writer
}

// NewClient writes requests to w, and reads the answers from r.
func NewClient(r io.Reader, w io.Writer) *Client { return &Client{bufio.NewReaderSize(r, MaxData), w} }

// File is a name in a folder, as the server gives it.
type File struct {
	Name string
	Status
}

func (c *Client) ask(id ID, path string) error {
	if len(path) > MaxPath {
		return fmt.Errorf("the path is longer than the limit of %d bytes", MaxPath)
	}
	return WriteText(c.w, id, path)
}

// Stat looks at what a path leads to.
func (c *Client) Stat(path string) (Status, error) {
	if err := c.ask(Stat, path); err != nil {
		return Status{}, err
	}
	_, status, err := c.readStatus(Stat)
	return status, err
}

// readStatus reads a message that has the wanted ID, or is Done.
func (c *Client) readStatus(want ID) (id ID, status Status, err error) {
	id, errno, err := readHeader(c.r)
	switch {
	case err != nil:
		return id, status, cutShort(err)
	case id != want && id != Done:
		return id, status, unexpected(c.r, id, errno)
	case errno != 0:
		return id, status, syscall.Errno(errno)
	}
	noErrno := bytes.NewReader(make([]byte, 4))
	err = binary.Read(io.MultiReader(noErrno, c.r), binary.LittleEndian, &status)
	return id, status, err
}

// List returns what a folder holds. It does not follow the links among that.
func (c *Client) List(path string) ([]File, error) {
	if err := c.ask(List, path); err != nil {
		return nil, err
	}
	var files []File
	for len(files) <= MaxEntries {
		id, status, err := c.readStatus(Entry)
		if err != nil {
			return nil, err
		}
		var length uint32
		if err := binary.Read(c.r, binary.LittleEndian, &length); err != nil {
			return nil, cutShort(err)
		} else if id == Done {
			return files, nil
		}
		name, err := readText(c.r, length, "name")
		if err != nil {
			return nil, err
		}
		files = append(files, File{name, status})
	}
	return nil, fmt.Errorf("the folder holds more than the limit of %d names", MaxEntries)
}

// Copy writes the content of a file to w.
func (c *Client) Copy(w io.Writer, path string) error {
	if err := c.ask(Receive, path); err != nil {
		return err
	}
	_, err := io.Copy(w, NewContent(c.r))
	return err
}

// ReadLink returns the target of a link.
func (c *Client) ReadLink(path string) (string, error) {
	if err := c.ask(ReadLink, path); err != nil {
		return "", err
	}
	return LinkTarget(NewContent(c.r))
}

// LinkTarget reads the content of a link, which adb ends with a NUL.
func LinkTarget(content io.Reader) (string, error) {
	target, err := io.ReadAll(io.LimitReader(content, syscall.PathMax+1))
	if len(target) > syscall.PathMax {
		return "", syscall.ENAMETOOLONG
	}
	return strings.TrimSuffix(string(target), "\x00"), err
}
