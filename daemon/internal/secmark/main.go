package secmark

import (
	"errors"

	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/textfile"
)

// Command is the program secmark.
var Command = command.Command{Run: run, Help: `
usage: secmark FILE

Labels network packets by the rules in FILE, in place of those it set before. Each line is

  tcp|udp PORT[-PORT] CONTEXT

and covers packets to and from those ports. A domain then needs the permissions
packet { send recv } on CONTEXT. 'secmark /dev/null' removes all the rules.`}

func run(args []string) error {
	args, err := command.NewFlags().Leading(args)
	if err != nil {
		return err
	} else if len(args) != 1 {
		return command.UsageError("one file is needed")
	}
	file, err := textfile.Read(args[0])
	if err != nil {
		return err
	}
	rules, err := Parse(file)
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
	return Apply(rules)
}
