package cli

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/textfile"
)

type fileLabel struct {
	Path    string        `json:"path"`
	Context string        `json:"context"`
	Pattern string        `json:"pattern,omitempty"`
	Rule    *textfile.Pos `json:"rule,omitempty"`
}

var fileKinds = map[string]filecon.Kind{
	"": filecon.Any, "f": filecon.File, "d": filecon.Dir, "l": filecon.Symlink, "c": filecon.CharDevice,
	"b": filecon.BlockDevice, "p": filecon.FIFO, "s": filecon.Socket,
}

func init() {
	var source labelRules
	var kindName string
	var explain, null, asJSON bool
	cmd := &cobra.Command{
		Use:   "file {--contexts FILE | --policy P} PATH...",
		Short: "Print the label that file_contexts gives each path",
		Long: `Prints PATH, a tab, and the context or <<none>>, as libselinux would answer.
The paths need not exist. A PATH of - stands for the lines of standard input.

FILE.homedirs, FILE.local, FILE.subs and FILE.subs_dist are read too, if they exist.`,
		Example: `  seinit label file --contexts file_contexts --kind c --explain /dev/null
  find /data -print0 | seinit label file --contexts plat --contexts vendor --null -`,
		Args: cobra.MinimumNArgs(1),
	}
	flags := cmd.Flags()
	source.define(cmd, layout.FileContexts)
	flags.StringVar(&kindName, "kind", "",
		"the `KIND` of file: f, d, l, c, b, p or s (default: rules of every kind apply)")
	flags.BoolVar(&explain, "explain", false, "add the line that wins")
	flags.BoolVarP(&null, "null", "0", false, "paths on standard input end in NUL, not in a newline")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		kind, known := fileKinds[kindName]
		if !known {
			return usagef("--kind is one of f, d, l, c, b, p and s, not %q", kindName)
		}
		rules, err := loadRules(cmd, &source, filecon.Load, filecon.Parse)
		if err != nil {
			return err
		}
		out, report := bufio.NewWriter(cmd.OutOrStdout()), []fileLabel{}
		answer := func(path string) {
			rule, matched := rules.Match(path, kind)
			label := fileLabel{Path: path, Context: cmp.Or(rule.Context, filecon.None), Pattern: rule.Pattern}
			if matched {
				label.Rule = new(source.locate(rule.Pos))
			}
			switch {
			case asJSON:
				report = append(report, label)
			case !explain:
				fmt.Fprintf(out, "%s\t%s\n", path, label.Context)
			case matched:
				written := strings.TrimSpace(rule.Pattern + " " + rule.Kind.String())
				fmt.Fprintf(out, "%s\t%s\t%s: %s\n", path, label.Context, label.Rule, written)
			default:
				fmt.Fprintf(out, "%s\t%s\tno rule matches\n", path, label.Context)
			}
		}
		if err := answerEach(args, cmd.InOrStdin(), out, null, answer); err != nil {
			return err
		}
		if asJSON {
			return printJSON(cmd, report)
		}
		return out.Flush()
	}
	labelCmd.AddCommand(cmd)
}

// A flushingReader flushes the output before each read, so that a caller who waits for an answer gets it.
type flushingReader struct {
	io.Reader
	answers *bufio.Writer
}

func (r flushingReader) Read(p []byte) (int, error) {
	if err := r.answers.Flush(); err != nil {
		return 0, err
	}
	return r.Reader.Read(p)
}

func eachPath(r io.Reader, null bool, do func(path string)) error {
	const longest = 16 << 20
	// A read from a terminal cannot be cancelled, and there is nothing to clean up.
	signal.Reset(os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	in := bufio.NewScanner(r)
	in.Buffer(make([]byte, 64<<10), longest)
	if null {
		in.Split(func(data []byte, atEOF bool) (int, []byte, error) {
			path, _, ended := bytes.Cut(data, []byte{0})
			if !ended && (!atEOF || len(data) == 0) {
				return 0, nil, nil
			}
			return min(len(path)+1, len(data)), path, nil
		})
	}
	for pos := (textfile.Pos{File: "standard input", Line: 1}); in.Scan(); pos.Line++ {
		path := in.Text()
		if pos.Line == 1 {
			path = strings.TrimPrefix(path, "\ufeff")
		}
		if strings.Contains(path, "\x00") {
			return pos.Errorf("NUL byte in a path: give --null if it ends one, or convert the list from UTF-16")
		}
		if path != "" {
			do(path)
		}
	}
	if errors.Is(in.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("a path on standard input is longer than the limit of %d MiB", longest>>20)
	}
	return in.Err()
}

// answerEach answers each argument, and for "-" each one that stdin holds.
func answerEach(args []string, stdin io.Reader, out *bufio.Writer, null bool, answer func(string)) error {
	for _, arg := range args {
		if arg != "-" {
			answer(arg)
		} else if err := eachPath(flushingReader{stdin, out}, null, answer); err != nil {
			return errors.Join(err, out.Flush())
		}
	}
	return nil
}
