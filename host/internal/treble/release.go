package treble

import (
	"math"

	"github.com/seinit/seinit/selinux/policydb"
)

// release is a version of Android, such as 11.
type release int

const (
	newest release = math.MaxInt
	// notAndroid stands for a policy that is not Android's own. It is held to all tests but the one of /dev,
	// whose exceptions are a list of Android's types.
	notAndroid release = 14
)

// firstAttributes gives, for each release that changed the tests, an attribute that it was the first to declare.
var firstAttributes = []struct {
	release   release
	attribute string
}{
	{15, "hal_macsec_server"},
	{13, "bpffs_type"},
	{12, "dmabuf_heap_device_type"},
	{11, "system_property_type"},
	{10, "system_file_type"},
	{9, "proc_type"},
}

// releaseOf says which release's tests a policy must pass. The source does not state its release.
func releaseOf(p *policydb.Policy) release {
	switch {
	case p.HasType("hwservicemanager"):
	case p.HasType("surfaceflinger"):
		return 7 // or earlier, when there were no such tests
	default:
		return notAndroid
	}
	for _, first := range firstAttributes {
		if p.IsAttribute(first.attribute) {
			return first.release
		}
	}
	return 8
}
