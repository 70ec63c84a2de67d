package shebang

import (
	"strings"
	"testing"
)

func TestInterpreter(t *testing.T) {
	for _, c := range []struct{ content, want, err string }{
		{"#!/bin/sh\necho\r\n", "/bin/sh", ""},
		{"#! \t/usr/bin/env python3 -u", "/usr/bin/env", ""},
		{"\x7fELF", "", ""},
		{"", "", ""},
		{"#!/bin/sh -e\r\n", "", "carriage return"},
		{"\ufeff#!/bin/sh\n", "", "byte-order mark"},
		{"#! \n/bin/sh", "", "names no interpreter"},
	} {
		got, err := Interpreter("script", []byte(c.content))
		if got != c.want || (err == nil) != (c.err == "") || err != nil && !strings.Contains(err.Error(), c.err) {
			t.Errorf("%q gives %q and %v, want %q and %q", c.content, got, err, c.want, c.err)
		}
	}
}

func FuzzInterpreter(f *testing.F) {
	f.Add("#! /bin/sh -e\n")
	f.Fuzz(func(t *testing.T, content string) {
		got, _ := Interpreter("script", []byte(content))
		if len(got) > HeadSize || strings.ContainsAny(got, " \t\n") || !strings.Contains(content, got) {
			t.Errorf("%q gives %q", content, got)
		}
	})
}
