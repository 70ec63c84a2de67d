package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/seinit/seinit/cmd/toolbox/internal/bootchart"
	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/internal/proto/initctl"
)

func init() {
	applets["initctl"] = command.Command{Run: runInitctl, Help: `usage: initctl [--json] COMMAND

  status [NAME]       list the services, or show one with its recent events
  log NAME            print the end of a service's output
  signal NAME SIGNAL  send a signal, such as HUP, to a service's main process
  actions             say which actions have run, and why each of the others has not
  reload              read the rc files again; if one has an error, nothing changes
  blame               list the parts of the boot, slowest first
  chart               draw the boot as an SVG timeline, on stdout

To control a service, use start, stop and restart.`}.Main
}

const initctlWait = time.Minute

// An initctlCommand turns init's reply into the value that --json prints, and a function that prints it as text.
type initctlCommand struct {
	verb             string
	minArgs, maxArgs int
	present          func(reply initctl.Reply, name string) (value any, text func())
}

var initctlCommands = map[string]initctlCommand{
	"status":  {initctl.VerbStatus, 0, 1, presentStatus},
	"log":     {initctl.VerbLog, 1, 1, presentLog},
	"signal":  {initctl.VerbSignal, 2, 2, presentSignal},
	"actions": {initctl.VerbActions, 0, 0, presentActions},
	"reload":  {initctl.VerbReload, 0, 0, presentReload},
	"blame":   {initctl.VerbTimeline, 0, 0, presentBlame},
	"chart":   {initctl.VerbTimeline, 0, 0, presentChart},
}

func runInitctl(args []string) error {
	flags := command.NewFlags()
	asJSON := flags.Bool("json", false, "")
	words, err := flags.Anywhere(args)
	if err != nil {
		return err
	}
	if len(words) == 0 {
		return command.UsageError("no command")
	}
	sub, known := initctlCommands[words[0]]
	if !known {
		return command.UsageError(fmt.Sprintf("unknown command %q", words[0]))
	} else if n := len(words) - 1; n < sub.minArgs || n > sub.maxArgs {
		return command.UsageError("wrong number of arguments for " + words[0])
	}
	var operands [2]string
	copy(operands[:], words[1:])
	name := operands[0]
	reply, err := initctl.Ask(initctl.Request{Verb: sub.verb, Service: name, Signal: operands[1]}, initctlWait)
	if err != nil {
		return err
	}
	if value, text := sub.present(reply, name); *asJSON {
		err = command.WriteJSON(os.Stdout, value)
	} else {
		text()
	}
	if reply.Reload != nil && !reply.Reload.Applied {
		return errors.New("the rc files have errors, so nothing was changed")
	}
	return err
}

func presentStatus(reply initctl.Reply, name string) (any, func()) {
	header := []string{"NAME", "STATE", "PID", "DOMAIN", "RESTARTS", "LAST EXIT"}
	fields := func(s initctl.Status) []string {
		pid := "-"
		if s.PID != 0 {
			pid = strconv.Itoa(s.PID)
		}
		return []string{s.Name, s.State, pid, cmp.Or(s.Domain, "-"), strconv.Itoa(s.Restarts), cmp.Or(s.LastExit, "-")}
	}
	if name == "" {
		return append([]initctl.Status{}, reply.Services...), func() {
			rows := [][]string{header}
			for _, s := range reply.Services {
				if s.Error != "" {
					s.LastExit = "cannot start; see initctl status " + s.Name
				}
				rows = append(rows, fields(s))
			}
			printColumns(rows)
		}
	}
	s := reply.Services[0]
	return s, func() {
		var rows [][]string
		for i, field := range fields(s) {
			rows = append(rows, []string{strings.ToLower(header[i]) + ":", field})
		}
		rows = append(rows, []string{"defined:", s.Defined})
		if s.Error != "" {
			rows = append(rows, []string{"cannot start:", s.Error})
		}
		if s.Warning != "" {
			rows = append(rows, []string{"warning:", s.Warning})
		}
		printColumns(rows)
		if len(s.Events) > 0 {
			fmt.Println("events, in seconds since init started:")
		}
		for _, e := range s.Events {
			fmt.Printf("%10.3f  %s\n", float64(e.Time), e.Text)
		}
	}
}

func presentLog(reply initctl.Reply, name string) (any, func()) {
	return map[string]string{"name": name, "output": string(reply.Log)}, func() { fmt.Printf("%s", reply.Log) }
}

func presentSignal(_ initctl.Reply, name string) (any, func()) {
	return map[string]string{"name": name}, func() {}
}

func presentActions(reply initctl.Reply, _ string) (any, func()) {
	return append([]initctl.Action{}, reply.Actions...), func() {
		rows := [][]string{{"WHERE", "TRIGGER", "RUNS", "STATE"}}
		for _, a := range reply.Actions {
			state := a.State
			if a.Why != "" {
				state += ": " + a.Why
			}
			rows = append(rows, []string{a.Where, a.Trigger, strconv.Itoa(a.Runs), state})
		}
		printColumns(rows)
	}
}

func presentReload(reply initctl.Reply, _ string) (any, func()) {
	r := reply.Reload
	return r, func() {
		for _, problem := range r.Problems {
			fmt.Fprintln(os.Stderr, problem)
		}
		for i, names := range [][]string{r.Added, r.Changed, r.Removed} {
			for _, name := range names {
				fmt.Println([]string{"added", "changed", "removed"}[i], name)
			}
		}
	}
}

func presentBlame(reply initctl.Reply, _ string) (any, func()) {
	spans := reply.Timeline
	slices.SortStableFunc(spans, func(a, b initctl.Span) int { return cmp.Compare(b.Duration, a.Duration) })
	return spans, func() {
		for _, s := range spans {
			line := s.Title()
			if s.Where != "" {
				line += "  (" + s.Where + ")"
			}
			if s.Unfinished {
				line += "  still going on"
			}
			fmt.Printf("%10.1f ms  %s\n", float64(s.Duration)*1000, line)
		}
	}
}

func presentChart(reply initctl.Reply, _ string) (any, func()) {
	return reply.Timeline, func() { fmt.Print(bootchart.SVG(reply.Timeline)) }
}
