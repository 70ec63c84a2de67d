// Package board asks GNU make which policy folders and settings an Android device's makefiles name.
package board

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/host/internal/treble"
	"github.com/seinit/seinit/textfile"
)

// Config is what Android's build would make a device's policy from.
type Config struct {
	Top     string
	Folders []treble.Folder // the platform's among them, in the order of the build
	Defines map[string]string
	// Up to Android 5 a device lists its files: by name those that replace the platform's or add to them,
	// and by path those to leave out.
	Replace, Union, Ignore []string
	// IgnoreNeverallows is set by a device that builds without the neverallow check.
	IgnoreNeverallows bool
	Warnings          textfile.Problems
}

// folderVariables lists the variables that name folders, in the order of Android's build.
var folderVariables = []struct {
	name string
	role treble.Role
}{
	{"BOARD_PLAT_PUBLIC_SEPOLICY_DIR", treble.Public}, // until Android 11
	{"SYSTEM_EXT_PUBLIC_SEPOLICY_DIRS", treble.Public},
	{"BOARD_PLAT_PRIVATE_SEPOLICY_DIR", treble.Private},
	{"SYSTEM_EXT_PRIVATE_SEPOLICY_DIRS", treble.Private},
	{"PRODUCT_PUBLIC_SEPOLICY_DIRS", treble.Public},
	{"PRODUCT_PRIVATE_SEPOLICY_DIRS", treble.Private},
	{"BOARD_VENDOR_SEPOLICY_DIRS", treble.Vendor},
	{"BOARD_SEPOLICY_DIRS", treble.Vendor},
	{"BOARD_ODM_SEPOLICY_DIRS", treble.ODM},
}

var settingVariables = []string{
	"TARGET_ARCH", "BOARD_SEPOLICY_M4DEFS", "SELINUX_IGNORE_NEVERALLOWS",
	"BOARD_SEPOLICY_REPLACE", "BOARD_SEPOLICY_UNION", "BOARD_SEPOLICY_IGNORE",
	"BUILD_BROKEN_TREBLE_SYSPROP_NEVERALLOW", "BUILD_BROKEN_ENFORCE_SYSPROP_OWNER", treble.BrokenNamespace,
	treble.ShippingLevel, "PRODUCT_SET_DEBUGFS_RESTRICTIONS", "PRODUCT_COMPATIBLE_PROPERTY_OVERRIDE",
	"PRODUCT_FULL_TREBLE_OVERRIDE", "PRODUCT_REQUIRES_INSECURE_EXECMEM_FOR_SWIFTSHADER",
}

// lineageHook is the makefile that LineageOS's build reads after every board.
const lineageHook = "device/lineage/sepolicy/common/sepolicy.mk"

// tree is a checkout of Android, or as much of one as the policy needs.
type tree struct {
	top   string
	board string // relative to top
}

// path returns a makefile's name for a file as the user would write it.
func (t *tree) path(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(t.top, name)
}

func (t *tree) has(name string) bool {
	_, err := os.Stat(t.path(name))
	return err == nil
}

// Read evaluates a BoardConfig.mk, after the makefiles of the device's product if it has one.
// If top is empty, it is the nearest folder above the file that holds the platform's policy.
// With ownPlatform the caller supplies the platform's folders, and those of the tree are left out.
func Read(ctx context.Context, file, top, variant string, ownPlatform bool) (*Config, error) {
	t, err := openTree(file, top)
	if err != nil {
		return nil, err
	}
	c := &Config{Top: t.top}
	e, err := t.evaluateDevice(ctx, variant, &c.Warnings)
	if err != nil {
		return nil, err
	}
	// A device that is made for LineageOS uses its types, though none of its makefiles names that repository.
	if !t.has(lineageHook) && strings.Contains(strings.ToLower(e.values["MAKEFILE_LIST"]), "lineage") {
		c.Warnings.Warnf(textfile.Pos{File: t.path(lineageHook)},
			"this makefile is missing, so the folders that LineageOS adds to every device are left out")
	}
	c.Warnings = append(c.Warnings, t.explainMissing(e.missing)...)
	if !ownPlatform {
		c.Folders = t.platform(&c.Warnings)
	}
	own := t.folders(e, &c.Warnings)
	if err := c.Warnings.Err(); err != nil {
		return nil, err
	}
	if len(own) == 0 {
		c.Warnings.Warnf(textfile.Pos{File: t.path(t.board)}, "it names no policy folder, so nothing is added")
	}
	c.Folders = append(c.Folders, own...)
	c.Defines = defines(e.values)
	c.Replace = strings.Fields(e.values["BOARD_SEPOLICY_REPLACE"])
	c.Union = strings.Fields(e.values["BOARD_SEPOLICY_UNION"])
	for name := range strings.FieldsSeq(e.values["BOARD_SEPOLICY_IGNORE"]) {
		c.Ignore = append(c.Ignore, t.path(name))
	}
	c.IgnoreNeverallows = e.values["SELINUX_IGNORE_NEVERALLOWS"] == "true" && variant != "user"
	return c, nil
}

var platformDirs = []string{"system/sepolicy", "external/sepolicy"}

func openTree(file, top string) (*tree, error) {
	// The file may be named from the top, as makefiles name it.
	_, err := os.Stat(file)
	if err != nil && top != "" && (&tree{top: top}).has(file) {
		file, err = filepath.Join(top, file), nil
	}
	if err != nil {
		return nil, fmt.Errorf("--board: %w", err)
	}
	if info, err := os.Stat(file); err != nil || !info.Mode().IsRegular() {
		return nil, fmt.Errorf("--board: %s is not a file; name the device's BoardConfig.mk", file)
	}
	absolute, err := filepath.Abs(file)
	if err != nil {
		return nil, err
	}
	for dir := filepath.Dir(absolute); top == ""; dir = filepath.Dir(dir) {
		if slices.ContainsFunc(platformDirs, (&tree{top: dir}).has) {
			top = dir
		} else if dir == "/" {
			return nil, fmt.Errorf("no folder above %s holds system/sepolicy: name the checkout's top with --top", file)
		}
	}
	if info, err := os.Stat(top); err != nil || !info.IsDir() {
		return nil, fmt.Errorf("--top: %s is not a folder", top)
	}
	absoluteTop, err := filepath.Abs(top)
	if err != nil {
		return nil, err
	}
	board, err := filepath.Rel(absoluteTop, absolute)
	if err == nil && strings.ContainsAny(board, " \t\n$#:%") {
		err = fmt.Errorf("--board: make cannot read %s, whose path from the top has a space or one of $#:%%", file)
	}
	return &tree{top, board}, err
}

// evaluateDevice reads the product and then the board. A product needs much of Android's build system,
// so where it cannot be read the board is read alone.
func (t *tree) evaluateDevice(ctx context.Context, variant string, warnings *textfile.Problems) (*evaluation, error) {
	boards, names := t.board, slices.Clone(settingVariables)
	if t.has(lineageHook) {
		boards += " " + lineageHook
	}
	for _, v := range folderVariables {
		names = append(names, v.name)
	}
	dir := filepath.Dir(t.board)
	device := filepath.Base(t.path(dir))
	product := t.findProduct(device)
	settings := []string{
		"seinit.board=" + boards, "seinit.variables=" + strings.Join(names, " "), "TARGET_BUILD_VARIANT=" + variant,
		"TARGET_DEVICE=" + device, "TARGET_DEVICE_DIR=" + dir,
		"TARGET_PRODUCT=" + cmp.Or(productName(product), device),
	}
	e, err := t.evaluate(ctx, append(settings, "seinit.product="+product)...)
	if err == nil || product == "" {
		return e, err
	}
	warnings.Warnf(textfile.Pos{File: t.path(product)},
		"the product cannot be read, so the policy folders that only it names are left out: %v", err)
	return t.evaluate(ctx, settings...)
}

// findProduct returns the makefile of the device's product, or "". By convention it lies beside the board or one
// folder up, and is named PREFIX_DEVICE.mk, with an AndroidProducts.mk that lists it.
func (t *tree) findProduct(device string) string {
	preferred := []string{"aosp_", "lineage_"}
	if t.has(lineageHook) {
		slices.Reverse(preferred)
	}
	for _, dir := range []string{filepath.Dir(t.board), filepath.Dir(filepath.Dir(t.board))} {
		list, _ := textfile.Read(t.path(filepath.Join(dir, "AndroidProducts.mk"))) // a device need not have one
		for _, prefix := range append(preferred, "") {
			for _, word := range strings.Fields(list.Text) {
				name := filepath.Base(word)
				ofDevice := name == device+".mk" || strings.HasSuffix(name, "_"+device+".mk")
				if ofDevice && strings.HasPrefix(name, prefix) && t.has(filepath.Join(dir, name)) {
					return filepath.Join(dir, name)
				}
			}
		}
	}
	return ""
}

func productName(makefile string) string {
	_, name := filepath.Split(makefile)
	return strings.TrimSuffix(name, ".mk")
}

// explainMissing judges the makefiles that are absent. A checkout that is made for the policy alone lacks many,
// so only one with "sepolicy" in its name is an error.
func (t *tree) explainMissing(missing []missingFile) textfile.Problems {
	var problems textfile.Problems
	var others []string
	for _, m := range missing {
		if strings.Contains(strings.ToLower(m.name), "sepolicy") {
			pos := cmp.Or(m.pos, textfile.Pos{File: t.path(t.board)})
			problems.Errorf(pos, "the makefile %s is missing: check out its repository", m.name)
		} else if !strings.HasPrefix(m.name, "build/") && !strings.HasPrefix(m.name, "frameworks/") {
			others = append(others, m.name)
		}
	}
	if len(others) > 0 {
		slices.Sort(others)
		problems.Warnf(textfile.Pos{File: t.path(t.board)},
			"these makefiles are missing, so any policy folders that they name are left out: %s",
			strings.Join(slices.Compact(others), " "))
	}
	return problems
}

// defines derives the m4 macros that Android's build would.
func defines(values map[string]string) map[string]string {
	shipping, err := strconv.Atoi(values[treble.ShippingLevel])
	shippedSince := func(level int) string { return strconv.FormatBool(err != nil || shipping >= level) }
	unless := func(name string) string { return strconv.FormatBool(values[name] != "true") }
	all := map[string]string{
		"target_treble_sysprop_neverallow": unless("BUILD_BROKEN_TREBLE_SYSPROP_NEVERALLOW"),
		"target_enforce_sysprop_owner":     unless("BUILD_BROKEN_ENFORCE_SYSPROP_OWNER"),
		"target_full_treble":               cmp.Or(values["PRODUCT_FULL_TREBLE_OVERRIDE"], shippedSince(26)),
		"target_compatible_property":       cmp.Or(values["PRODUCT_COMPATIBLE_PROPERTY_OVERRIDE"], shippedSince(28)),
		"target_enforce_debugfs_restriction": cmp.Or(values["PRODUCT_SET_DEBUGFS_RESTRICTIONS"],
			strconv.FormatBool(shipping >= 31)),
	}
	for macro, variable := range map[string]string{
		"target_arch": "TARGET_ARCH",
		"target_requires_insecure_execmem_for_swiftshader": "PRODUCT_REQUIRES_INSECURE_EXECMEM_FOR_SWIFTSHADER",
		treble.ShippingLevel:   treble.ShippingLevel,
		treble.BrokenNamespace: treble.BrokenNamespace,
	} {
		if values[variable] != "" {
			all[macro] = values[variable]
		}
	}
	for _, define := range strings.Fields(values["BOARD_SEPOLICY_M4DEFS"]) {
		name, value, _ := strings.Cut(define, "=")
		all[name] = value
	}
	return all
}
