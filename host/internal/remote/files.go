package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/proto/filesync"
	"github.com/seinit/seinit/internal/proto/link"
	"github.com/seinit/seinit/internal/sys/bounded"
)

// errNoSync is the end of an adbd that does not know --sync.
var errNoSync = errors.New("adbd has no sync service")

// openFiles starts the service that adb pulls from, and keeps it until ctx ends.
func (dial Dial) openFiles(ctx context.Context) (files, error) {
	stdin, requests := io.Pipe()
	answers, stdout := io.Pipe()
	context.AfterFunc(ctx, func() { answers.CloseWithError(context.Cause(ctx)) })
	go func() {
		status, err := dial.Run(ctx, Command{
			Request: link.Request{Args: ShellArgs("exec", layout.Bin+"/adbd", "--sync"), AfterBoot: true},
			Stdin:   stdin, Stdout: stdout, Stderr: io.Discard,
		})
		const wrongUsage = 2
		if err == nil && status == wrongUsage {
			err = errNoSync
		}
		err = cmp.Or(err, fmt.Errorf("adbd --sync ended with status %d", status))
		stdin.CloseWithError(err)
		stdout.CloseWithError(err)
	}()
	client := filesync.NewClient(answers, requests)
	_, err := client.Stat("/")
	if errors.Is(err, errNoSync) {
		return shellFiles{ctx, dial}, nil
	}
	return client, err
}

// shellFiles reads the files of an image from before the sync service, with one command for each.
type shellFiles struct {
	ctx  context.Context
	dial Dial
}

// A name holds no slash, so two of them end a record.
const (
	recordEnd  = "//\n"
	statFormat = "%f %Y %n//"
)

func (s shellFiles) run(stdout io.Writer, script, path string) error {
	if len(path) > filesync.MaxPath {
		return fmt.Errorf("the path is longer than the limit of %d bytes", filesync.MaxPath)
	}
	said := bounded.Buffer{Limit: 4 << 10}
	status, err := s.dial.Run(s.ctx, Command{
		Request: link.Request{Args: []string{"-c", script, "sh", path}}, Stdout: stdout, Stderr: &said,
	})
	if err == nil && status != 0 {
		err = fmt.Errorf("%s (status %d)", strings.TrimSpace(string(said.Bytes())), status)
	}
	return err
}

func (s shellFiles) output(script, path string) (string, error) {
	out := bounded.Buffer{Limit: 64 << 20}
	if err := s.run(&out, script, path); errors.Is(err, io.ErrShortWrite) {
		return "", errors.New("the answer is larger than the limit of 64 MiB")
	} else if err != nil {
		return "", err
	}
	return string(out.Bytes()), nil
}

func (s shellFiles) Stat(path string) (filesync.Status, error) {
	record, err := s.output(`stat -L -c '`+statFormat+`' "$1"`, path)
	if err != nil {
		return filesync.Status{}, err
	}
	file, err := parseRecord(record)
	return file.Status, err
}

func (s shellFiles) List(path string) ([]filesync.File, error) {
	records, err := s.output(`cd "$1" && find . -mindepth 1 -maxdepth 1 -exec stat -c '`+statFormat+`' {} +`, path)
	if err != nil {
		return nil, err
	}
	var list []filesync.File
	for records != "" {
		var record string
		record, records, _ = strings.Cut(records, recordEnd)
		file, err := parseRecord(record)
		if err != nil {
			return nil, err
		}
		list = append(list, file)
	}
	return list, nil
}

func parseRecord(record string) (file filesync.File, err error) {
	if _, err := fmt.Sscanf(record, "%x %d", &file.Mode, &file.Modified); err != nil {
		return file, fmt.Errorf("stat printed %.100q", record)
	}
	_, file.Name, _ = strings.Cut(record, "/")
	return file, nil
}

func (s shellFiles) Copy(w io.Writer, path string) error { return s.run(w, `cat "$1"`, path) }

func (s shellFiles) ReadLink(path string) (string, error) { return s.output(`readlink -n "$1"`, path) }
