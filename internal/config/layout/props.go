package layout

import "slices"

// PropFiles lists where the .prop files of a system may be, in the order in which init reads them.
func PropFiles(exists func(path string) bool) []string {
	// Android 12 moved a partition's file into etc. The older places count only where that one is absent.
	of := func(partition string) []string {
		if current := partition + "/etc/build.prop"; exists(current) {
			return []string{current}
		}
		return []string{partition + "/default.prop", partition + "/build.prop"}
	}
	return slices.Concat(
		[]string{
			"/default.prop",
			"/system/etc/prop.default",
			"/second_stage_resources/system/etc/ramdisk/build.prop",
			"/system/build.prop",
			"/system/default.prop",
		},
		of("/system_ext"),
		[]string{
			"/system_dlkm/etc/build.prop",
			"/vendor/default.prop",
			"/vendor/build.prop",
			"/vendor_dlkm/etc/build.prop",
			"/odm_dlkm/etc/build.prop",
		},
		of("/odm"),
		of("/product"))
}
