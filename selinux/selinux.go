// Package selinux talks to the kernel through selinuxfs: it loads a policy, switches the enforce
// mode and booleans, and asks for access decisions. It also reads and writes the labels of files and processes.
//
// Unlike libraries that remember their first answer, it works in the process that loads the first policy.
package selinux

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const root = "/sys/fs/selinux/"

// Enabled reports whether selinuxfs is mounted, and is this system's to use:
// a container sees none, or a read-only one.
func Enabled() bool {
	var st unix.Statfs_t
	return unix.Statfs(root, &st) == nil && uint32(st.Type) == unix.SELINUX_MAGIC && st.Flags&unix.ST_RDONLY == 0
}

// Load hands a binary policy to the kernel. If the kernel refuses it, the old policy stays in force.
func Load(policy []byte) error {
	if len(policy) == 0 {
		return errors.New("the policy is empty")
	}
	err := write("load", policy)
	if errors.Is(err, unix.EINVAL) {
		return fmt.Errorf("the kernel refused it as truncated, corrupt or of an unsupported version: %w", err)
	}
	return err
}

// Enforcing reports whether denials are enforced, or only logged.
func Enforcing() (bool, error) {
	n, err := readNumber("enforce")
	return n != 0, err
}

// SetEnforcing switches between enforcing and permissive mode. On a kernel that always enforces,
// asking it to is no error.
func SetEnforcing(on bool) error {
	mode := "0"
	if on {
		mode = "1"
	}
	err := write("enforce", []byte(mode))
	if !errors.Is(err, unix.EINVAL) {
		return err
	}
	// Such a kernel takes no write at all.
	if enforcing, _ := Enforcing(); !enforcing {
		return err
	} else if on {
		return nil
	}
	return fmt.Errorf("this kernel always enforces, as it lacks CONFIG_SECURITY_SELINUX_DEVELOP: %w", err)
}

// CheckContext returns an error unless context is valid under the policy in force.
func CheckContext(context string) error {
	err := write("context", append([]byte(context), 0))
	if errors.Is(err, unix.EINVAL) {
		return fmt.Errorf("the policy has no context %s", context)
	}
	return err
}

// CanonicalContext returns context as the kernel spells it, which is how it shows in a label.
func CanonicalContext(context string) (string, error) {
	return transact("context", unix.O_RDWR, append([]byte(context), 0))
}

// write makes the single write call that each selinuxfs file expects.
func write(name string, data []byte) error {
	_, err := transact(name, unix.O_WRONLY, data)
	return err
}

// transact writes a request and, if mode allows reading, returns the reply from the same descriptor.
func transact(name string, mode int, request []byte) (string, error) {
	fd, err := unix.Open(root+name, mode|unix.O_CLOEXEC, 0)
	if err != nil {
		return "", &fs.PathError{Op: "open", Path: root + name, Err: err}
	}
	defer unix.Close(fd)
	if _, err := unix.Write(fd, request); err != nil {
		return "", &fs.PathError{Op: "write", Path: root + name, Err: err}
	}
	if mode == unix.O_WRONLY {
		return "", nil
	}
	reply := make([]byte, 4096)
	n, err := unix.Read(fd, reply)
	if err != nil {
		return "", &fs.PathError{Op: "read", Path: root + name, Err: err}
	}
	return string(bytes.TrimRight(reply[:n], "\x00")), nil
}

func readNumber(name string) (uint16, error) {
	text, err := os.ReadFile(root + name)
	if err != nil {
		return 0, err
	}
	n, err := strconv.ParseUint(strings.TrimRight(string(text), "\x00\n"), 10, 16)
	if err != nil {
		return 0, fmt.Errorf("%s%s: %w", root, name, err)
	}
	return uint16(n), nil
}

// isName reports whether a class, permission or boolean name stays inside its folder.
func isName(name string) bool {
	return name != "" && name[0] != '.' && !strings.Contains(name, "/")
}
