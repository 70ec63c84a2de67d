package container

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"strings"
	"syscall"

	"github.com/opencontainers/runtime-spec/specs-go"

	"github.com/seinit/seinit/host/internal/tools"
)

// neededIDs covers Android's fixed ids and those of apps.
const neededIDs = 20000

type mappings struct{ users, groups []specs.LinuxIDMapping }

// idMappings returns nil for root, who needs no user namespace. Anyone else becomes the container's
// root, and their subordinate ids become its other users.
func idMappings() (*mappings, error) {
	if os.Geteuid() == 0 {
		return nil, nil
	}
	owners := []string{strconv.Itoa(os.Geteuid())}
	if u, err := user.LookupId(owners[0]); err == nil {
		owners = append(owners, u.Username)
	}
	_, helperErr := tools.Find("newuidmap")
	users, usersErr := mapping("/etc/subuid", os.Geteuid(), owners)
	groups, groupsErr := mapping("/etc/subgid", os.Getegid(), owners)
	if err := errors.Join(probeUserNamespace(), helperErr, usersErr, groupsErr); err != nil {
		return nil, fmt.Errorf("without root, a container needs a user namespace with a range of ids:\n%w", err)
	}
	return &mappings{users, groups}, nil
}

func mapping(file string, own int, owners []string) ([]specs.LinuxIDMapping, error) {
	text, _ := os.ReadFile(file) // no file grants no range
	if first, count, ok := findRange(string(text), owners); ok {
		return []specs.LinuxIDMapping{
			{ContainerID: 0, HostID: uint32(own), Size: 1}, {ContainerID: 1, HostID: first, Size: count},
		}, nil
	}
	name := owners[len(owners)-1]
	return nil, fmt.Errorf("%s grants %s no range of %d ids or more: add one with 'usermod --add-%ss FIRST-LAST %[2]s'",
		file, name, neededIDs, strings.TrimPrefix(file, "/etc/"))
}

func findRange(text string, owners []string) (first, count uint32, ok bool) {
	for line := range strings.Lines(text) {
		for _, owner := range owners {
			if numbers, ok := strings.CutPrefix(line, owner+":"); ok {
				if _, err := fmt.Sscanf(numbers, "%d:%d", &first, &count); err == nil && count >= neededIDs {
					return first, count, true
				}
			}
		}
	}
	return 0, 0, false
}

func probeUserNamespace() error {
	probe := exec.Command("/proc/self/exe", "--version")
	probe.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER}
	if err := probe.Run(); err != nil {
		return fmt.Errorf("the kernel refuses a user namespace (%w): see the sysctls user.max_user_namespaces, "+
			"kernel.unprivileged_userns_clone and kernel.apparmor_restrict_unprivileged_userns", err)
	}
	return nil
}
