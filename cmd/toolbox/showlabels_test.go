package main

import (
	"errors"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/command"
)

func TestAnOptionThatDoesNotGoWithZIsRefused(t *testing.T) {
	ls := withZ("ls", "l", func(string, []string) error { return nil })
	for _, args := range []string{"-lhZ", "-Z -h", "-Zt", "-Z -test.x"} {
		if err := ls(strings.Fields(args)); !errors.As(err, new(command.UsageError)) {
			t.Errorf("ls %s gives %v, want a usage error", args, err)
		}
	}
}
