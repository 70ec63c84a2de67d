// Package machine tells a daemon what system it runs on.
package machine

import (
	"errors"

	"github.com/seinit/seinit/property"
)

// Property returns a property's value, or "" if it is unset or cannot be read.
func Property(name string) string {
	value, _ := property.Get(name)
	return value
}

// Require keeps a daemon that drives hardware off a container's host, and off any machine that has another init.
func Require() error {
	switch Property("ro.container") {
	case "0":
		return nil
	case "":
		return errors.New("this system was not started by seinit's init")
	}
	return errors.New("the devices of a container are its host's")
}
