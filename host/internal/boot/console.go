package boot

import (
	"bytes"
	"io"
	"regexp"
	"strings"
	"sync"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/proto/link"
)

const (
	tailLines = 25
	maxLine   = 4096
)

var kernelStamp = regexp.MustCompile(`\[ *\d+\.\d{6}\] `)

// screenControl is what a firmware sends to clear the screen and to set its colours.
var screenControl = regexp.MustCompile(`\x1b\[[0-9;=?]*[A-Za-z]`)

// console follows what a system prints: it keeps the last lines, and notices those that mean the end.
type console struct {
	raw    []io.Writer
	line   func(string) // may be nil
	denial func(string) // if not nil, it gets audit records and denials in place of line
	fatal  func(reason string)

	mu      sync.Mutex
	partial []byte
	tail    []string
}

func (c *console) Write(p []byte) (int, error) {
	for _, w := range c.raw {
		_, _ = w.Write(p) // a full disk or closed terminal must not stall the system
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for piece := range bytes.Lines(p) {
		c.partial = append(c.partial, piece[:min(len(piece), maxLine-len(c.partial))]...)
		if piece[len(piece)-1] == '\n' {
			c.add(strings.TrimRight(string(c.partial), "\r\n"))
			c.partial = c.partial[:0]
		}
	}
	return len(p), nil
}

func (c *console) add(line string) {
	line = screenControl.ReplaceAllString(line, "")
	// The console's shell may have left its prompt at the start of the line.
	message := line
	if at := kernelStamp.FindStringIndex(line); at != nil {
		line, message = line[at[0]:], line[at[1]:]
	}
	if isIdle(line) {
		return
	}
	c.tail = append(c.tail[max(0, len(c.tail)+1-tailLines):], line)
	if c.denial != nil && (strings.HasPrefix(message, "audit: ") || strings.HasPrefix(message, "avc: ")) {
		c.denial(line)
	} else if c.line != nil {
		c.line(line)
	}
	if reason := fatalReason(message); reason != "" {
		c.fatal(reason)
	}
}

// isIdle reports whether a line holds at most the prompt of the console's shell.
func isIdle(line string) bool { return strings.Trim(line, "# ") == "" }

const noPortReason = "adbd found no link to the host"

func fatalReason(message string) string {
	if why, ok := strings.CutPrefix(message, layout.FatalPrefix); ok {
		return "init cannot boot: " + why
	}
	if why, ok := strings.CutPrefix(message, "Kernel panic - not syncing: "); ok {
		return "the kernel panicked: " + why
	}
	switch message {
	case "reboot: System halted", "reboot: Power off not available: System halted instead":
		return haltedReason
	case "adbd: " + link.NoPort:
		return noPortReason
	}
	return refusal(message)
}

const haltedReason = "the system halted"

func (c *console) lastLines() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	lines := strings.Join(c.tail, "\n  ")
	if rest := strings.TrimSpace(string(c.partial)); !isIdle(rest) {
		lines += "\n  " + rest
	}
	if lines == "" {
		return "The console printed nothing."
	}
	return "The console's last lines:\n  " + lines
}
