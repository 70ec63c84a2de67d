package adbd

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/seinit/seinit/daemon/internal/machine"
	"github.com/seinit/seinit/internal/proto/adb"
	"github.com/seinit/seinit/property"
)

// A service answers one stream that adb has opened as "NAME:ARGUMENT". It runs in adbd's domain.
// The stream is closed when it returns, and ctx ends when adb closes the stream or vanishes.
type service func(ctx context.Context, argument string, stream io.ReadWriteCloser)

// services holds what adb may open, by name.
var services = map[string]service{
	"exec":            execService,
	"localabstract":   forwardTo("unix", "@"),
	"localfilesystem": forwardTo("unix", ""),
	"localreserved":   forwardTo("unix", "/dev/socket/"),
	"reboot":          rebootService,
	"root":            rootService,
	"shell":           shellService,
	"sync":            syncService,
	"tcp":             forwardTo("tcp", "127.0.0.1:", "[::1]:"),
}

// features are the forms of the services that adb uses only if the banner names them.
const features = "shell_v2,cmd,stat_v2,ls_v2"

// banner says what 'adb devices -l' shows, and what adbd can do.
func banner() string {
	plain := strings.NewReplacer(":", "_", ";", "_", "=", "_")
	text := "device::"
	for _, name := range []string{"ro.product.name", "ro.product.model", "ro.product.device"} {
		text += fmt.Sprintf("%s=%.91s;", name, plain.Replace(machine.Property(name)))
	}
	return text + "features=" + features
}

func findService(request string) adb.Handler {
	name, argument, _ := strings.Cut(request, ":")
	if name == "shell" || strings.HasPrefix(name, "shell,") {
		name, argument = "shell", strings.TrimPrefix(request, "shell")
	}
	serve, ok := services[name]
	if !ok {
		return refuse(name, argument)
	}
	return func(ctx context.Context, stream *adb.Stream) { serve(ctx, argument, stream) }
}

// refuse answers in the form that adb shows to its user.
func refuse(name, argument string) adb.Handler {
	reason := fmt.Sprintf("%.40q is not supported by seinit's adbd", name)
	warnf("%s", reason)
	answer := "error: " + reason + "\n"
	switch name {
	case "backup", "restore", "sideload", "sideload-host":
		return nil // adb would take any answer for data; without one it fails, and names the service itself
	case "reverse":
		// Adb reads a status and then a counted string, or for a list only the string.
		if argument == "list-forward" {
			answer = fmt.Sprintf("%04x%s", len(answer), answer)
		} else {
			answer = fmt.Sprintf("FAIL%04x%s", len(reason), reason)
		}
	}
	return func(_ context.Context, stream *adb.Stream) { fmt.Fprint(stream, answer) }
}

func rootService(_ context.Context, _ string, stream io.ReadWriteCloser) {
	fmt.Fprintln(stream, "adbd is already running as root")
}

func rebootService(ctx context.Context, target string, stream io.ReadWriteCloser) {
	err := property.Set(ctx, "sys.powerctl", strings.TrimSuffix("reboot,"+target, ","))
	report(stream, err)
	if err == nil {
		<-ctx.Done() // adb returns once adbd has gone, so that a 'wait-for-device' after it waits for the next boot
	}
}
