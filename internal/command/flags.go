package command

import (
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// Flags are the options of a command. Letters may be bundled, as in -Rv, and a long name may have one dash or two.
type Flags struct{ *pflag.FlagSet }

// NewFlags returns a set that knows only -h and --help.
func NewFlags() Flags {
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	set.SetOutput(io.Discard)
	return Flags{set}
}

// Letter defines a switch such as -R.
func (f Flags) Letter(value *bool, letter string) { f.BoolVarP(value, letter, letter, false, "") }

// Leading parses the options at the start of args, and returns the rest.
func (f Flags) Leading(args []string) ([]string, error) {
	f.SetInterspersed(false)
	if err := f.parse(args); err != nil {
		return nil, err
	}
	return args[len(args)-f.NArg():], nil
}

// Anywhere parses options wherever they stand before a "--", and returns the other arguments.
// A negative number is an argument, unless its first digit is an option.
func (f Flags) Anywhere(args []string) ([]string, error) {
	const mask = "\x00" // no real argument can hold this byte
	masked := slices.Clone(args)
	for i, arg := range args {
		isNumber := len(arg) > 1 && arg[0] == '-' && '0' <= arg[1] && arg[1] <= '9'
		if isNumber && f.ShorthandLookup(arg[1:2]) == nil {
			masked[i] = mask + arg
		}
	}
	if err := f.parse(masked); err != nil {
		return nil, err
	}
	rest := f.Args()
	for i, arg := range rest {
		rest[i] = strings.TrimPrefix(arg, mask)
	}
	return rest, nil
}

func (f Flags) parse(args []string) error {
	args = slices.Clone(args)
	for i, arg := range args {
		if arg == "--" {
			break
		}
		word, isOption := strings.CutPrefix(arg, "-")
		name, _, _ := strings.Cut(word, "=")
		if isOption && len(name) > 1 && (name == "help" || f.Lookup(name) != nil) {
			args[i] = "-" + arg
		}
	}
	err := f.Parse(args)
	if err == nil || errors.Is(err, ErrHelp) {
		return err
	}
	unknown, isUnknown := errors.AsType[*pflag.NotExistError](err)
	switch {
	case !isUnknown:
		return UsageError(err.Error())
	case unknown.GetSpecifiedShortnames() != "":
		return UsageError("unknown option -" + unknown.GetSpecifiedName())
	default:
		return UsageError("unknown option --" + unknown.GetSpecifiedName())
	}
}

// ErrHelp is the error of a command line that asks for help.
var ErrHelp = pflag.ErrHelp
