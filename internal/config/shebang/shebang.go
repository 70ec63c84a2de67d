// Package shebang reads the #! line of a script as the kernel does, and says what would keep it from running.
package shebang

import (
	"bytes"
	"fmt"
)

// HeadSize is how much of a file the kernel looks at.
const HeadSize = 256

// Interpreter returns the program that the #! line at the start of a file names, or "" if the file
// is no script. The name of the file is for errors.
func Interpreter(name string, content []byte) (string, error) {
	head := content[:min(len(content), HeadSize)]
	if bytes.HasPrefix(head, []byte("\ufeff#!")) {
		return "", fmt.Errorf("%s has a byte-order mark before its #!: save it without one", name)
	}
	rest, isScript := bytes.CutPrefix(head, []byte("#!"))
	if !isScript {
		return "", nil
	}
	line, _, _ := bytes.Cut(rest, []byte("\n"))
	if bytes.HasSuffix(line, []byte("\r")) {
		return "", fmt.Errorf("the #! line of %s ends in a carriage return (CR): save it with Unix line endings", name)
	}
	words := bytes.FieldsFunc(line, func(r rune) bool { return r == ' ' || r == '\t' })
	if len(words) == 0 {
		return "", fmt.Errorf("the #! line of %s names no interpreter", name)
	}
	return string(words[0]), nil
}

// Missing is the error for a script whose interpreter is not there.
func Missing(name, interpreter string) error {
	return fmt.Errorf("the interpreter of %s, %s, does not exist", name, interpreter)
}
