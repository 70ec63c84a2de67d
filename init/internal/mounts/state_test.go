package mounts

import (
	"testing"

	client "github.com/seinit/seinit/property"
)

func TestEveryMountPointHasALegalProperty(t *testing.T) {
	for dir, want := range map[string]string{
		"/": "init.mount.root", "/data": "init.mount.data", "/mnt/usb-1": "init.mount.mnt.usb-1",
		"/mnt/.é,x": "init.mount.mnt.___x",
	} {
		if got := property(dir); got != want || client.Check(got, string(mounted)) != nil {
			t.Errorf("%s: got %s, want %s", dir, got, want)
		}
	}
}
