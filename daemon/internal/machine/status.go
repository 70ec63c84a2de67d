package machine

import (
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/property"
)

// MaxValue is the length of the longest value of a property that can change.
const MaxValue = 91

// OutputLog is the log of a daemon that is not root, and so cannot open the kernel's. Init copies the lines there,
// under the service's name, if that has the option stdio_to_kmsg.
func OutputLog() *klog.Logger {
	return klog.Func(func(_ klog.Level, line string) { fmt.Fprintln(os.Stderr, line) })
}

// Publish sets a property that reports a daemon's state. It leaves alone one that has the value already, since every
// set fires triggers. A value that is too long is cut.
func Publish(log *klog.Logger, name, value string) (changed bool) {
	value = strings.ToValidUTF8(value[:min(len(value), MaxValue)], "")
	if Property(name) == value {
		return false
	}
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	if err := property.Set(ctx, name, value); err != nil {
		log.Errorf("%v", err)
	}
	return true
}

// PublishError is Publish for the property that says what is wrong, if anything. It logs each new error in full.
func PublishError(log *klog.Logger, name string, err error) {
	if err == nil {
		Publish(log, name, "")
	} else if Publish(log, name, err.Error()) {
		log.Warnf("%s: %v", name, err)
	}
}

// Words splits a property's value at spaces and commas.
func Words(value string) []string { return strings.Fields(strings.ReplaceAll(value, ",", " ")) }
