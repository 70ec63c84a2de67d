package layout

// How ueventd tells init that it has dealt with the devices that were there at its start.
const (
	// ColdbootDone is the property that init waits for.
	ColdbootDone = "ro.cold_boot_done"
	// ColdbootDoneFile asks init to set it. The policies of Android 10 and earlier let ueventd set no property.
	ColdbootDoneFile = "/dev/.coldboot_done"
)
