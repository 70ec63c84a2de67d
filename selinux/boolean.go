package selinux

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// Boolean is a switch in the policy.
type Boolean struct {
	Name    string
	Active  bool
	Pending bool // what the next commit will make active
}

// GetBoolean returns one boolean of the policy in force.
func GetBoolean(name string) (Boolean, error) {
	text, err := os.ReadFile(root + "booleans/" + name)
	if !isName(name) || errors.Is(err, fs.ErrNotExist) {
		return Boolean{}, fmt.Errorf("boolean %s is %w", name, ErrUnknown)
	} else if err != nil {
		return Boolean{}, err
	}
	if len(text) < len("0 0") {
		return Boolean{}, fmt.Errorf("boolean %s reads as %q", name, text)
	}
	return Boolean{name, text[0] == '1', text[2] == '1'}, nil
}

// Booleans returns every boolean of the policy in force, sorted by name.
func Booleans() ([]Boolean, error) {
	entries, err := os.ReadDir(root + "booleans")
	if err != nil {
		return nil, err
	}
	all := make([]Boolean, len(entries))
	for i, entry := range entries {
		all[i], err = GetBoolean(entry.Name())
		if err != nil {
			return nil, err
		}
	}
	return all, nil
}

// SetBooleans changes several booleans in one commit. If it fails, none has changed or is left pending.
func SetBooleans(values map[string]bool) (err error) {
	var staged []Boolean
	defer func() {
		if err != nil {
			for _, b := range staged {
				err = errors.Join(err, stage(b.Name, b.Pending))
			}
		}
	}()
	for name, on := range values {
		old, err := GetBoolean(name)
		if err != nil {
			return err
		}
		if err := stage(name, on); err != nil {
			return err
		}
		staged = append(staged, old)
	}
	return write("commit_pending_bools", []byte("1"))
}

func stage(name string, on bool) error {
	if on {
		return write("booleans/"+name, []byte("1"))
	}
	return write("booleans/"+name, []byte("0"))
}
