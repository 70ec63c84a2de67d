package main

import (
	"errors"
	"flag"

	"github.com/seinit/seinit/cmd/toolbox/internal/secmark"
	"github.com/seinit/seinit/internal/textfile"
	"github.com/seinit/seinit/selinux"
)

func init() {
	applets["secmark"] = applet{run: labelPackets, help: `
usage: secmark FILE

Labels network packets by the rules in FILE, in place of those it set before. Each line is

  tcp|udp PORT[-PORT] CONTEXT

and covers packets to and from those ports. A domain then needs the permissions
packet { send recv } on CONTEXT. 'secmark /dev/null' removes all the rules.`}
}

func labelPackets(args []string) error {
	args, err := parseFlags(args, func(*flag.FlagSet) {})
	if err != nil {
		return err
	} else if len(args) != 1 {
		return usageError("one file is needed")
	}
	file, err := textfile.Read(args[0])
	if err != nil {
		return err
	}
	rules, err := secmark.Parse(file)
	if err != nil {
		return err
	}
	if !selinux.Enabled() {
		return errors.New("SELinux is off, so packets cannot be labelled")
	}
	var problems textfile.Problems
	for _, r := range rules {
		problems.Add(r.Pos, selinux.CheckContext(r.Context))
	}
	if err := problems.Err(); err != nil {
		return err
	}
	return secmark.Apply(rules)
}
