package apk

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// ManifestName is the name of the manifest, at the top of a package.
const ManifestName = "manifest"

// Manifest says what a package is.
type Manifest struct {
	Name      string
	Program   string // the file to start, as a path inside the package
	Version   int
	TargetSDK int    // for the selector minTargetSdkVersion
	User      string // a fixed account such as "system"; empty for a uid of the app's own
}

// ParseManifest reads a manifest: one key=value a line.
func ParseManifest(name string, data []byte) (Manifest, error) {
	const maxSize = 64 << 10
	whole := textfile.Pos{File: name}
	if len(data) > maxSize {
		return Manifest{}, whole.Errorf("file is larger than the limit of %d KiB", maxSize>>10)
	}
	file, err := textfile.Decode(name, data)
	if err != nil {
		return Manifest{}, err
	}
	var problems textfile.Problems
	m, seen := Manifest{Version: 1}, map[string]bool{}
	for pos, words := range file.Records(&problems) {
		key, value, _ := strings.Cut(strings.Join(words, " "), "=")
		key, value = strings.TrimSpace(key), strings.TrimSpace(value)
		switch {
		case value == "":
			problems.Errorf(pos, "expected key=value")
		case seen[key]:
			problems.Errorf(pos, "%s is given twice", key)
		default:
			problems.Add(pos, m.set(key, value))
		}
		seen[key] = true
	}
	for _, key := range []string{"name", "program"} {
		if !seen[key] && len(problems) == 0 {
			problems.Errorf(whole, "there is no line %s=...", key)
		}
	}
	return m, problems.Err()
}

func (m *Manifest) set(key, value string) error {
	number := func(field *int) error {
		n, err := strconv.ParseUint(value, 10, 31)
		*field = int(n)
		if err != nil {
			return fmt.Errorf("%s must be a number from 0 to 2147483647", key)
		}
		return nil
	}
	switch key {
	case "name":
		m.Name = value
		return CheckName(value)
	case "program":
		m.Program = value
		return checkPath(value)
	case "version":
		return number(&m.Version)
	case "targetSdkVersion":
		return number(&m.TargetSDK)
	case "user":
		m.User = value
		if !isIdentifier(value) {
			return errors.New("user must be the name of a fixed account, such as system")
		}
		return nil
	}
	return fmt.Errorf("unknown key %.40q; the keys are name, program, version, targetSdkVersion and user", key)
}

// CheckName returns an error unless name is a package name, and so is safe as a folder's name.
func CheckName(name string) error {
	const maxName = 128
	ok := len(name) <= maxName
	for part := range strings.SplitSeq(name, ".") {
		ok = ok && isIdentifier(part)
	}
	if !ok {
		return fmt.Errorf("%.140q is not a package name: up to %d letters, digits, _ and dots, "+
			"with a letter first and after each dot", name, maxName)
	}
	return nil
}

func isIdentifier(s string) bool {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	return s != "" && strings.Contains(letters, s[:1]) && strings.Trim(s, letters+"0123456789_") == ""
}
