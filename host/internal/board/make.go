package board

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/tools"
	"github.com/seinit/seinit/internal/sys/bounded"
	"github.com/seinit/seinit/textfile"
)

//go:embed board.mk
var driver string

// The limits on one run of make. A makefile that includes itself reaches the one on open files.
const (
	timeLimit   = time.Minute
	memoryLimit = 1 << 30
	filesLimit  = 256
	outputLimit = 16 << 20
)

// evaluation is what one run of make found.
type evaluation struct {
	values  map[string]string
	missing []missingFile
	done    bool
}

// missingFile is a makefile that another one includes or inherits.
type missingFile struct {
	name string       // relative to the top
	pos  textfile.Pos // of the include statement, if it is known
}

// evaluate has make read the makefiles with the given variables set. It builds nothing.
func (t *tree) evaluate(ctx context.Context, settings ...string) (*evaluation, error) {
	program, err := tools.Find("make")
	if err != nil {
		return nil, err
	}
	limited, cancel := context.WithTimeout(ctx, timeLimit)
	defer cancel()
	// With --keep-going, make names every makefile that is missing, and not just the last.
	args := []string{"--no-builtin-rules", "--no-builtin-variables", "--keep-going", "--dry-run", "--file=-"}
	cmd := exec.CommandContext(limited, program, append(append(args, settings...), "seinit.nothing")...)
	stdout, stderr := bounded.Buffer{Limit: outputLimit}, bounded.Buffer{Limit: outputLimit}
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr = t.top, strings.NewReader(driver), &stdout, &stderr
	// Every variable of the environment is one of make's, so only these are passed on.
	cmd.Env = []string{"LC_ALL=C", "PATH=" + os.Getenv("PATH")}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	cmd.WaitDelay = time.Second
	ended, err := tools.StartTied(cmd)
	if err != nil {
		return nil, err
	}
	// These fail only if make has ended, or if its limits are lower already.
	_ = unix.Prlimit(cmd.Process.Pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: filesLimit, Max: filesLimit}, nil)
	_ = unix.Prlimit(cmd.Process.Pid, unix.RLIMIT_DATA, &unix.Rlimit{Cur: memoryLimit, Max: memoryLimit}, nil)
	err = <-ended

	e, problems := t.parse(string(stdout.Bytes()), string(stderr.Bytes()))
	whole := textfile.Pos{File: t.path(t.board)}
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case limited.Err() != nil:
		return nil, whole.Errorf("make did not finish reading it in %v", timeLimit)
	case e.done:
		return e, nil
	case len(problems) > 0:
		return nil, append(t.explainMissing(e.missing), problems...)
	}
	return nil, whole.Errorf("make cannot read it: %v", errors.Join(err, fmt.Errorf("%.2000s", stderr.Bytes())))
}

var (
	printedValue   = regexp.MustCompile(`(?m)^seinit:(\w+):([^=\n]*)=(.*)$`)
	missingInclude = regexp.MustCompile(`(?m)^([^:\n]+):(\d+): (\S+): No such file or directory$`)
	fatalError     = regexp.MustCompile(`(?m)^([^:\n]+):(\d+): \*\*\* (.*?)(?:\.  Stop\.)?$`)
)

// parse reads what board.mk printed, and make's own errors.
func (t *tree) parse(stdout, stderr string) (*evaluation, textfile.Problems) {
	e := &evaluation{values: map[string]string{}}
	for _, m := range printedValue.FindAllStringSubmatch(stdout, -1) {
		switch stage, name, value := m[1], m[2], m[3]; {
		case stage == "done":
			e.done = true
		case stage == "absent":
			e.missing = append(e.missing, missingFile{name: name})
		case strings.HasSuffix(name, "_DIRS") || e.values[name] == "":
			// Lists grow from file to file. Of single values, a product's own outranks those that it inherits.
			e.values[name] = value
		}
	}
	for _, m := range missingInclude.FindAllStringSubmatch(stderr, textfile.MaxProblems) {
		e.missing = append(e.missing, missingFile{m[3], t.pos(m[1], m[2])})
	}
	var problems textfile.Problems
	for _, m := range fatalError.FindAllStringSubmatch(stderr, textfile.MaxProblems) {
		problems.Errorf(t.pos(m[1], m[2]), "make: %s", m[3])
	}
	return e, problems
}

func (t *tree) pos(file, digits string) textfile.Pos {
	if filepath.Ext(file) != ".mk" && strings.HasPrefix(filepath.Base(file), "Gm") {
		return textfile.Pos{File: t.path(t.board)} // make's copy of board.mk
	}
	line, _ := strconv.Atoi(digits) // a number too large is no line
	return textfile.Pos{File: t.path(file), Line: line}
}
