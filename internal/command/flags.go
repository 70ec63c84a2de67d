package command

import (
	"io"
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
	for len(args) > 0 && isOption(args[0]) {
		if args[0] == "--" {
			return args[1:], nil
		}
		var err error
		args, err = f.parseFirst(args)
		if err != nil {
			return nil, err
		}
	}
	return args, nil
}

// Anywhere parses options wherever they stand before a "--", and returns the other arguments.
// A negative number is an argument, unless its first digit is an option.
func (f Flags) Anywhere(args []string) ([]string, error) {
	var others []string
	for len(args) > 0 {
		switch arg := args[0]; {
		case arg == "--":
			return append(others, args[1:]...), nil
		case !isOption(arg), '0' <= arg[1] && arg[1] <= '9' && f.ShorthandLookup(arg[1:2]) == nil:
			others, args = append(others, arg), args[1:]
		default:
			var err error
			args, err = f.parseFirst(args)
			if err != nil {
				return nil, err
			}
		}
	}
	return others, nil
}

func isOption(arg string) bool { return len(arg) > 1 && arg[0] == '-' }

// parseFirst parses the option that starts args, with its value, and returns what follows.
func (f Flags) parseFirst(args []string) ([]string, error) {
	option, needsValue, err := f.respell(args[0])
	if err != nil {
		return nil, err
	}
	words := []string{option}
	if needsValue && len(args) > 1 {
		words = append(words, args[1])
	}
	if err := f.Parse(words); err != nil {
		return nil, UsageError(err.Error())
	}
	return args[len(words):], nil
}

// respell returns an option as pflag spells it, and whether the next argument is its value. It refuses unknown
// letters itself, because pflag ignores -test.x and takes an h in any bundle for a request for help.
func (f Flags) respell(arg string) (option string, needsValue bool, err error) {
	word, isLong := strings.CutPrefix(arg[1:], "-")
	name, _, hasValue := strings.Cut(word, "=")
	switch flag := f.Lookup(name); {
	case flag != nil && (isLong || hasValue || len(name) > 1):
		return "--" + word, flag.NoOptDefVal == "" && !hasValue, nil
	case flag == nil && (name == "h" || name == "help"):
		return "", false, ErrHelp
	case isLong, name == "":
		return "", false, UsageError("unknown option " + arg)
	}
	for i := range len(name) {
		flag := f.ShorthandLookup(name[i : i+1])
		if flag == nil {
			return "", false, UsageError("unknown option -" + string([]rune(name[i:])[0]))
		}
		if flag.NoOptDefVal == "" {
			return arg, i == len(word)-1, nil
		}
	}
	return arg, false, nil
}

// ErrHelp is the error of a command line that asks for help.
var ErrHelp = pflag.ErrHelp
