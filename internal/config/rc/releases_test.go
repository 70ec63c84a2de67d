package rc

import (
	"slices"
	"strings"
	"testing"
)

func TestWordsThatAndroidDroppedStillLoad(t *testing.T) {
	for _, line := range []string{
		"bootchart_init", "class_reset_post_data core", "class_start_post_data core", "device /dev/a 0660 root root",
		"load_all_props", "parse_apex_configs", "setusercryptopolicies /data/user", "verity_load_state",
	} {
		f, problems := Parse(decode(t, "on device-added-/dev/tty0\n"+line), unset)
		if len(problems) != 1 || problems.Err() != nil || len(f.Actions[0].Commands) != 0 {
			t.Errorf("%s: want one note and no command, got %v", line, problems)
		}
	}
}

func TestCriticalOneshotIsOnlyOneshot(t *testing.T) {
	f, problems := Parse(decode(t, "service s /s\ncritical\noneshot"), unset)
	if !strings.Contains(problems.Error(), "warning: service s cannot be both") || f.Services[0].Critical != nil {
		t.Errorf("got %v and %+v", problems, f.Services[0])
	}
}

func TestMountAllImportsTheFilesAfterItsFstab(t *testing.T) {
	f, problems := Parse(decode(t, "on fs\nmount_all /fstab /a.rc /b --early\nmount_all"), unset)
	if len(problems) > 0 || len(f.Imports) != 2 || f.Imports[1].Path != "/b" {
		t.Errorf("got %v and the imports %v", problems, f.Imports)
	}
	if got := f.Actions[0].Commands[0].Args; !slices.Equal(got, []string{"/fstab", "--early"}) {
		t.Errorf("mount_all keeps %q", got)
	}
}

func TestAConditionWithoutItsPrefixIsAnEvent(t *testing.T) {
	f, problems := Parse(decode(t, "on property:a=1 && b=1"), unset)
	if !strings.Contains(problems.Error(), "warning: b=1 is taken for an event") || f.Actions[0].Event != "b=1" {
		t.Errorf("got %v", problems)
	}
}
