package main

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/property"
)

func init() {
	applets["watchprops"] = command.Command{
		Help: `usage: watchprops [PREFIX]

Writes TIME NAME = 'VALUE' to standard error whenever a property is set, until it is killed.
TIME is in Unix seconds. With PREFIX, only names that start with it are shown.`,
		Run: watchprops,
	}.Main
}

func watchprops(args []string) error {
	args, err := command.NewFlags().Leading(args)
	if err != nil {
		return err
	} else if len(args) > 1 {
		return command.UsageError("at most one prefix may be given")
	}
	changes, err := property.Watch(context.Background(), append(args, "")[0])
	if err != nil {
		return err
	}
	for p := range changes {
		value := []byte(p.Value)
		for i, c := range value {
			if c < ' ' || c > 127 {
				value[i] = '.'
			}
		}
		if _, err := fmt.Fprintf(os.Stderr, "%10d %s = '%s'\n", time.Now().Unix(), p.Name, value); err != nil {
			return err
		}
	}
	return nil
}
