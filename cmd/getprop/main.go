// Command getprop prints system properties, waits for one, or explains one.
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/property"
)

// statusUsage is Android's.
const statusUsage = 255

func main() { os.Exit(run(os.Args[1:])) }

func run(args []string) int {
	o, err := parse(args)
	if err != nil {
		fmt.Fprintf(os.Stderr, "getprop: %v; see getprop --help\n", err)
		return statusUsage
	}
	out := bufio.NewWriter(os.Stdout)
	switch o.mode {
	case "--help":
		fmt.Fprintln(out, usage)
	case "--wait":
		err = wait(o)
	case "--why":
		err = why(out, o.args[0])
	default:
		err = show(out, o)
	}
	err = errors.Join(err, out.Flush())
	if err == nil {
		return 0
	}
	fmt.Fprintln(os.Stderr, "getprop:", err)
	if errors.Is(err, errors.ErrUnsupported) {
		return statusUsage
	}
	return 1
}

func wait(o options) error {
	ctx := context.Background()
	if o.timeout >= 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, o.timeout)
		defer cancel()
	}
	name, value := o.args[0], o.args[1]
	if err := property.Check(name, value); err != nil {
		return err
	}
	switch err := property.Wait(ctx, name, value); {
	case errors.Is(err, property.ErrNoService):
		return fmt.Errorf("timed out after %v: %w", o.timeout, property.ErrNoService)
	case errors.Is(err, context.DeadlineExceeded):
		now, _ := property.Get(name) // empty if unset
		return fmt.Errorf("timed out after %v: %s is %q, not %q", o.timeout, name, now, value)
	default:
		return err
	}
}

func why(out io.Writer, name string) error {
	text, err := property.Explain(context.Background(), name)
	if err != nil {
		return err
	}
	value, err := property.Get(name)
	if err != nil && !errors.Is(err, property.ErrUnset) {
		return err
	}
	_, err = fmt.Fprintf(out, "[%s]: [%s]\n%s", name, value, text)
	return err
}

func show(out io.Writer, o options) error {
	shown, err := selection(o)
	if err != nil {
		return err
	}
	if o.mode != "" {
		for i, p := range shown {
			info, err := property.Describe(p.Name)
			if err != nil {
				return err
			}
			shown[i].Value = info.Context
			if o.mode == "-T" {
				shown[i].Value = info.Type
			}
		}
	}
	switch {
	case o.json:
		object := make(map[string]string, len(shown))
		for _, p := range shown {
			object[p.Name] = p.Value
		}
		return command.WriteJSON(out, object)
	case len(o.args) > 0:
		fmt.Fprintln(out, shown[0].Value)
	default:
		for _, p := range shown {
			fmt.Fprintf(out, "[%s]: [%s]\n", p.Name, p.Value)
		}
	}
	return nil
}

func selection(o options) ([]property.Property, error) {
	if len(o.args) == 0 {
		return property.List()
	}
	p := property.Property{Name: o.args[0]}
	if o.mode != "" {
		return []property.Property{p}, nil
	}
	var err error
	p.Value, err = property.Get(p.Name)
	switch {
	case errors.Is(err, property.ErrDenied), errors.Is(err, property.ErrInvalidName):
		// On Android these pass for unset, and scripts rely on it.
		fmt.Fprintln(os.Stderr, "getprop:", err)
	case err != nil && !errors.Is(err, property.ErrUnset):
		return nil, err
	}
	if p.Value == "" && len(o.args) == 2 {
		p.Value = o.args[1]
	}
	return []property.Property{p}, nil
}
