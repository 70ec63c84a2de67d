package server

import "github.com/seinit/seinit/internal/sys/klog"

// Logger is where the service reports refusals and failures.
type Logger struct {
	// Print gets each line with its syslog priority: 3 for an error, 4 for a warning, 6 for an ordinary event.
	// Control characters are already escaped. It must be safe for concurrent use, and must not block.
	Print func(priority int, line string)
}

// open returns the log that the service writes to. Without a Logger, the lines are dropped.
func (l *Logger) open() *klog.Logger {
	return klog.Func(func(level klog.Level, line string) {
		if l != nil && l.Print != nil {
			l.Print(int(level), line)
		}
	})
}
