package board

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/host/internal/treble"
	"github.com/seinit/seinit/internal/testenv/wait"
)

type files = map[string]string

const boardFile = "device/acme/box/BoardConfig.mk"

// checkout writes a platform, the files and the empty folders to a new working folder.
func checkout(t *testing.T, content files, folders ...string) {
	t.Helper()
	top := filepath.Join(t.TempDir(), "my top, é")
	content["system/sepolicy/private/security_classes"] = ""
	for _, dir := range folders {
		content[dir+"/.keep"] = ""
	}
	for name, text := range content {
		path := filepath.Join(top, name)
		err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), 0o644))
		if err != nil {
			t.Fatal(err)
		}
	}
	t.Chdir(top)
}

func read(t *testing.T, variant string) *Config {
	t.Helper()
	c, err := Read(wait.Context(t), boardFile, ".", variant, false)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// deviceFolders lists the folders after the platform's, each with the number of its role.
func deviceFolders(c *Config) string {
	var names []string
	for _, f := range c.Folders[1:] {
		names = append(names, fmt.Sprint(f.Dir, "=", f.Role))
	}
	return strings.Join(names, " ")
}

func TestMakeDecidesTheFolders(t *testing.T) {
	checkout(t, files{
		boardFile: `TARGET_BOARD_PLATFORM := chip
include soc/policy.mk
-include vendor/absent.mk
BOARD_ODM_SEPOLICY_DIRS := odm
ifneq ($(TARGET_BUILD_VARIANT),user)
BOARD_SEPOLICY_DIRS += debug soc/chip/
endif
SYSTEM_EXT_PRIVATE_SEPOLICY_DIRS += $(TARGET_DEVICE)`,
		"soc/policy.mk": `ifeq ($(call is-board-platform-in-list,other chip),true)
BOARD_VENDOR_SEPOLICY_DIRS += $(call my-dir)/$(TARGET_BOARD_PLATFORM)
endif`,
	}, "soc/chip", "odm", "debug", "box")
	t.Setenv("BOARD_SEPOLICY_DIRS", "from/the/environment")
	for variant, debug := range map[string]string{"user": "", "userdebug": fmt.Sprint(" debug=", treble.Vendor)} {
		c := read(t, variant)
		want := fmt.Sprint("box=", treble.Private, " soc/chip=", treble.Vendor, debug, " odm=", treble.ODM)
		if got := deviceFolders(c); got != want || len(c.Warnings) > 0 {
			t.Errorf("%s: got %s, want %s; %v", variant, got, want, c.Warnings)
		}
	}
}

func TestTheProductIsReadFirst(t *testing.T) {
	const product = "device/acme/box/aosp_box.mk"
	content := files{
		boardFile: "BOARD_SEPOLICY_DIRS += board\n" +
			"BUILD_BROKEN_ENFORCE_SYSPROP_OWNER := true",
		"device/acme/box/AndroidProducts.mk": "PRODUCT_MAKEFILES := $(LOCAL_DIR)/aosp_box.mk",
		product: `$(call inherit-product, $(LOCAL_PATH)/device.mk)
$(call inherit-product, $(SRC_TARGET_DIR)/product/base.mk)
$(call inherit-product-if-exists, vendor/absent.mk)
PRODUCT_SHIPPING_API_LEVEL := 29`,
		"device/acme/box/device.mk": "$(call inherit-product, " + product + ")\n" +
			"BOARD_SEPOLICY_DIRS += inherited\nPRODUCT_SHIPPING_API_LEVEL := 33",
	}
	t.Run("and adds its folders and settings", func(t *testing.T) {
		checkout(t, content, "board", "inherited")
		c := read(t, "user")
		want := fmt.Sprint("inherited=", treble.Vendor, " board=", treble.Vendor)
		if got := deviceFolders(c); got != want || len(c.Warnings) > 0 {
			t.Errorf("got %s; %v", got, c.Warnings)
		}
		for macro, want := range (files{
			treble.ShippingLevel: "29", "target_enforce_debugfs_restriction": "false",
			"target_enforce_sysprop_owner": "false", "target_treble_sysprop_neverallow": "true",
		}) {
			if c.Defines[macro] != want {
				t.Errorf("%s is %q", macro, c.Defines[macro])
			}
		}
	})
	t.Run("unless it fails", func(t *testing.T) {
		content[product] = "$(error needs the whole build)"
		checkout(t, content, "board")
		c := read(t, "user")
		if len(c.Folders) != 2 || !strings.Contains(c.Warnings.Error(), "needs the whole build") {
			t.Errorf("got %s; %v", deviceFolders(c), c.Warnings)
		}
	})
}

func TestWhatIsMissingIsNamedAtOnce(t *testing.T) {
	checkout(t, files{
		boardFile: `include soc/acme/policy/shared.mk
BOARD_SEPOLICY_DIRS += device/acme/box/own \
	hardware/other/policy/a
include hardware/other/sepolicy.mk
include vendor/blobs.mk`,
		"soc/acme/policy/shared.mk": "BOARD_SEPOLICY_DIRS += soc/acme/policy/common soc/acme/policy/optional",
	}, "soc/acme/policy/common")
	_, err := Read(wait.Context(t), boardFile, ".", "user", false)
	for _, want := range []string{
		boardFile + ":2: error: the policy folder device/acme/box/own is missing",
		boardFile + ":3: error: the policy folder hardware/other/policy/a is missing",
		boardFile + ":4: error: the makefile hardware/other/sepolicy.mk is missing",
		"are left out: vendor/blobs.mk",
		"soc/acme/policy/shared.mk:1: warning: the policy folder soc/acme/policy/optional does not exist",
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %s in:\n%v", want, err)
		}
	}
}

func TestABoardWithoutFoldersIsWarnedOf(t *testing.T) {
	checkout(t, files{boardFile: "TARGET_ARCH := arm64"})
	if c := read(t, "user"); !strings.Contains(c.Warnings.Error(), "it names no policy folder") {
		t.Errorf("got %v", c.Warnings)
	}
}

func TestMakefilesThatFail(t *testing.T) {
	for text, want := range map[string]string{
		"\n$(error no such chip)":     boardFile + ":2: error: make: no such chip",
		"\nBOARD_SEPOLICY_DIRS a":     boardFile + ":2: error: make: missing separator",
		"ifeq (a,b)\n":                boardFile + ":2: error: make: missing 'endif'",
		"BOARD_SEPOLICY_DIRS = $(A\n": "error: make: unterminated variable reference",
		"include " + boardFile:        "Too many open files",
	} {
		checkout(t, files{boardFile: text})
		_, err := Read(wait.Context(t), boardFile, ".", "user", false)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func TestAMakefileThatHangsCanBeStopped(t *testing.T) {
	checkout(t, files{boardFile: "A := $(shell sleep 1000)"})
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	if _, err := Read(ctx, boardFile, ".", "user", false); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestTheTopIsFound(t *testing.T) {
	checkout(t, files{boardFile: "BOARD_SEPOLICY_DIRS := $(TARGET_DEVICE)"}, "box")
	t.Chdir(filepath.Dir(boardFile))
	for file, top := range map[string]string{"BoardConfig.mk": "", boardFile: "../../.."} {
		if c, err := Read(wait.Context(t), file, top, "user", false); err != nil || len(c.Folders) != 2 {
			t.Errorf("%s from %q: got %v, %v", file, top, c, err)
		}
	}
}

func FuzzMakesOutput(f *testing.F) {
	f.Add("seinit:board:A_DIRS=a\nseinit:absent:a.mk=\nseinit:done:=\n", "a.mk:1: b.mk: No such file or directory\n")
	f.Add("", "a.mk:3: *** missing separator.  Stop.\n")
	f.Fuzz(func(t *testing.T, stdout, stderr string) {
		e, _ := (&tree{top: "top", board: boardFile}).parse(stdout, stderr)
		if e.done && !strings.Contains(stdout, "seinit:done:") {
			t.Error("a run that stopped early passes for complete")
		}
	})
}
