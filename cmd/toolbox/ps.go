package main

import (
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/internal/sys/quote"
	"github.com/seinit/seinit/selinux"
)

func init() {
	applets["ps"] = command.Command{Run: withZ("ps", "Aaefw", listProcesses), Help: `
usage: ps -Z [PID...]

Lists the given processes, or all that the caller may see, with their SELinux contexts.
Without -Z this is busybox's ps; see 'busybox ps --help'.`}.Main
}

func listProcesses(_ string, names []string) error {
	chosen := len(names) > 0
	if !chosen {
		entries, err := os.ReadDir("/proc")
		if err != nil {
			return err
		}
		for _, entry := range entries {
			names = append(names, entry.Name())
		}
	}
	var pids []int
	for _, name := range names {
		if pid, err := strconv.Atoi(name); err == nil {
			pids = append(pids, pid)
		} else if chosen {
			return command.UsageError(strconv.Quote(name) + " is not a process id")
		}
	}
	slices.Sort(pids)
	rows, labelled := [][]string{{"LABEL", "USER", "PID", "PPID", "S", "COMMAND"}}, selinux.Enabled()
	for _, pid := range pids {
		// It may have ended since it was listed, or be hidden by the policy.
		if row, ok := processRow(pid, labelled); ok {
			rows = append(rows, row)
		}
	}
	printColumns(rows)
	if len(rows) == 1 {
		return command.ExitStatus(1)
	}
	return nil
}

func processRow(pid int, labelled bool) (row []string, ok bool) {
	folder := "/proc/" + strconv.Itoa(pid)
	text, err := os.ReadFile(folder + "/status")
	if err != nil {
		return nil, false
	}
	status := map[string]string{}
	for line := range strings.Lines(string(text)) {
		key, value, _ := strings.Cut(line, ":")
		status[key] = strings.TrimSpace(value)
	}
	var user, label string
	if uids := strings.Fields(status["Uid"]); len(uids) > 1 {
		effective, _ := strconv.ParseUint(uids[1], 10, 32)
		user = idName(uint32(effective))
	}
	if labelled { // otherwise the file may hold the label of another security module
		label, _ = selinux.ProcessLabel(pid)
	}
	state, _, _ := strings.Cut(status["State"], " ")
	title := "[" + status["Name"] + "]"
	if args, _ := os.ReadFile(folder + "/cmdline"); len(args) > 0 {
		title = strings.ReplaceAll(strings.TrimRight(string(args), "\x00"), "\x00", " ")
	}
	row = []string{orUnknown(label), orUnknown(user), strconv.Itoa(pid), status["PPid"], state, quote.Line(title)}
	return row, true
}
