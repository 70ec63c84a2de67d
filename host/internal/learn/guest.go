package learn

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/seinit/seinit/host/internal/boot"
	"github.com/seinit/seinit/host/internal/remote"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/proto/initctl"
	"github.com/seinit/seinit/internal/proto/link"
)

// denialGrace is how long the script of a proof may go on after a denial, since it may now wait for ever.
const denialGrace = 15 * time.Second

// settleCommand waits until nothing else has wanted a processor for a while, but for about 30 s at most.
const settleCommand = `idle=0 turns=0
while [ $idle -lt 5 ] && [ $((turns += 1)) -le 250 ]; do
	sleep 0.1
	read -r _ _ _ running _ </proc/loadavg
	if [ "${running%/*}" -le 1 ]; then idle=$((idle + 1)); else idle=0; fi
done`

// exercise is one boot: the script, a restart of the services, and a shutdown.
type exercise struct {
	services []*rc.Service
	output   io.Writer // gets the script's
	*recording

	// failure says how the script failed, if it did.
	failure error
	logs    map[*rc.Service]string // the output of the services that may have to do with a failure
}

// exercise boots the staged tree on an empty /data. An error means that there is nothing to learn from.
func (l *learner) exercise(ctx context.Context, enforcing bool) (*exercise, error) {
	cutOff, cut := context.WithCancel(context.Background())
	defer cut()
	denied := func() {}
	if enforcing {
		denied = sync.OnceFunc(func() { time.AfterFunc(denialGrace, cut) })
	}
	x := &exercise{
		services: l.services(), output: l.Boot.System.Progress, recording: newRecording(l.system.policy, denied),
		logs: map[*rc.Service]string{},
	}
	o := l.Boot
	o.System.NoCheck = true // learn has checked it, and passed over the services that it was told to leave
	o.Append = strings.TrimSpace("log_buf_len=16M audit_backlog_limit=0 printk.time=1 " + o.Append)
	o.ConsoleLine = x.addConsole
	o.Drive = func(ctx context.Context, dial remote.Dial, script remote.Command) (int, error) {
		return 0, x.drive(ctx, cutOff, dial, script)
	}
	_, err := boot.Run(ctx, o)
	x.close()
	if err != nil {
		return nil, fmt.Errorf("%w%s", err, l.evidence(x, isEnforced))
	}
	return x, x.complete()
}

func (x *exercise) drive(ctx, cutOff context.Context, dial remote.Dial, script remote.Command) error {
	if _, err := dial.Output(ctx, ":"); err != nil {
		return err
	}
	script.Started()
	following, stop := context.WithCancel(ctx)
	var follower sync.WaitGroup
	defer follower.Wait()
	defer stop()
	ended := make(chan error, 1)
	follower.Go(func() { ended <- x.follow(following, dial) })

	if _, err := dial.Output(ctx, settleCommand); err != nil {
		return err
	}
	if err := x.runScript(ctx, cutOff, dial, script); err != nil {
		return err
	}
	if x.failure == nil {
		if err := x.restart(ctx, dial); err != nil {
			return err
		}
	}
	if err := x.takeStock(ctx, dial); err != nil {
		return err
	}
	if _, err := dial.Output(ctx, "dmesg -n 6 && echo '<5>"+handover+"' >/dev/kmsg"); err != nil {
		return err
	}
	select {
	case <-x.linkDone:
		return nil
	case err := <-ended:
		return errors.Join(errors.New("the kernel's log could not be read to its end"), err)
	}
}

// follow reads the kernel's log from its start, until ctx ends.
func (x *exercise) follow(ctx context.Context, dial remote.Dial) error {
	r, log := io.Pipe()
	defer log.Close() //nolint:errcheck // it cannot fail
	go func() {
		defer r.Close() //nolint:errcheck // it cannot fail
		for lines := bufio.NewScanner(r); lines.Scan(); {
			x.addKmsg(lines.Text())
		}
	}()
	request := link.Request{Args: remote.ShellArgs("exec cat /dev/kmsg")}
	_, err := dial.Run(ctx, remote.Command{Request: request, Stdout: log, Stderr: io.Discard})
	return err
}

func (x *exercise) runScript(ctx, cutOff context.Context, dial remote.Dial, script remote.Command) error {
	running, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(cutOff, cancel)()
	script.Stdout, script.Stderr = x.output, x.output
	status, err := dial.Run(running, script)
	switch {
	case err != nil && ctx.Err() == nil && cutOff.Err() != nil:
		x.failure = fmt.Errorf("the script had not ended %v after a denial", denialGrace)
	case err != nil:
		return err
	case status != 0:
		x.failure = fmt.Errorf("the script ended with status %d", status)
	}
	return nil
}

// restart starts the daemons again, and runs the oneshots again that have run, as a second boot would.
func (x *exercise) restart(ctx context.Context, dial remote.Dial) error {
	if _, err := dial.Output(ctx, settleCommand); err != nil {
		return err
	}
	statuses, err := readStatuses(ctx, dial)
	if err != nil {
		return err
	}
	for _, oneshots := range []bool{true, false} {
		var commands []string
		for _, service := range x.services {
			status := statusOf(statuses, service)
			if service.Oneshot == oneshots && (status.PID != 0 || oneshots && status.LastExit != "") {
				commands = append(commands, "setprop ctl.restart '"+service.Name+"'", waitWhileStopping(service))
			}
		}
		if commands == nil {
			continue
		}
		if _, err := dial.Output(ctx, strings.Join(append(commands, settleCommand), "\n")); err != nil {
			return err
		}
	}
	return nil
}

func waitWhileStopping(service *rc.Service) string {
	return `while [ "$(getprop 'init.svc.` + service.Name + `')" = stopping ]; do sleep 0.1; done`
}

// takeStock notes the state of the files and the services.
func (x *exercise) takeStock(ctx context.Context, dial remote.Dial) error {
	listing, err := dial.Output(ctx, listCommand)
	if err != nil {
		return err
	}
	x.addListing(listing)
	x.statuses, err = readStatuses(ctx, dial)
	if err != nil {
		return err
	}
	for _, service := range x.services {
		if service.Name != "" && (x.failure != nil || hasFailed(statusOf(x.statuses, service))) {
			x.logs[service], _ = dial.Output(ctx, "initctl", "log", service.Name) // it only adds to a message
		}
	}
	return nil
}

func readStatuses(ctx context.Context, dial remote.Dial) (statuses []initctl.Status, err error) {
	text, err := dial.Output(ctx, "initctl", "--json", "status")
	if err != nil {
		return nil, err
	}
	err = json.Unmarshal([]byte(text), &statuses)
	return statuses, err
}

func statusOf(statuses []initctl.Status, service *rc.Service) initctl.Status {
	at := slices.IndexFunc(statuses, func(s initctl.Status) bool { return s.Name == service.Name })
	if at < 0 {
		return initctl.Status{}
	}
	return statuses[at]
}
