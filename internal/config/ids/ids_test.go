package ids

import (
	"fmt"
	"strings"
	"testing"
	"testing/fstest"
)

func TestLookup(t *testing.T) {
	table := In(fstest.MapFS{
		"system/etc/passwd": {Data: []byte("\ufeff# accounts\r\nwww:x:33:33::/:/bin/sh\r\nsystem:x:5:5::/:\r\n" +
			"bad:x:many")},
		"etc/group": {Data: []byte("web:x:70000:www")},
	})
	for name, want := range map[string]string{
		"root": "0", "system": "1000", "media_rw": "1023", "sdcard_all": "1035",
		"media_obb": "1059", "ext_obb_rw": "1079", "mmd": "1095",
		"shell": "2000", "readproc": "3009", "nobody": "9999", "oem_2901": "2901", "123456": "123456", "www": "33",
		"bad": "no valid number at /system/etc/passwd:4", "web": "unknown user",
		"-": "unknown user", "": "unknown user",
		"oem_1": "unknown user", "4294967295": "unknown user",
	} {
		id, err := table.User(name)
		isRight := fmt.Sprint(id) == want
		if err != nil {
			isRight = strings.Contains(want, " ") && strings.Contains(err.Error(), want)
		}
		if !isRight {
			t.Errorf("user %q: got %d, %v; want %s", name, id, err, want)
		}
	}
	if id, err := table.Group("web"); id != 70000 {
		t.Errorf("group web: got %d, %v", id, err)
	}
	if name, _ := FixedName(3003); name != "inet" {
		t.Errorf("3003 is %q", name)
	}
}

func TestAccountsOfOtherPartitions(t *testing.T) {
	table := In(fstest.MapFS{
		"etc/passwd":        {Data: []byte("www:x:33:33::/:")},
		"vendor/etc/passwd": {Data: []byte("www::2900:2900::/:\nvendor_modem::2901:2901::/:")},
	})
	for name, want := range map[string]uint32{"www": 33, "vendor_modem": 2901} {
		if id, err := table.User(name); id != want {
			t.Errorf("%s: got %d, %v", name, id, err)
		}
	}
}

func TestARenamedID(t *testing.T) {
	if id, err := In(fstest.MapFS{}).User("virtmanager"); id != 1081 {
		t.Errorf("got %d, %v", id, err)
	}
}

func FuzzPasswd(f *testing.F) {
	f.Add("www:x:33:33::/:/bin/sh\n", "www")
	f.Fuzz(func(t *testing.T, passwd, name string) {
		if id, err := In(fstest.MapFS{"etc/passwd": {Data: []byte(passwd)}}).User(name); err == nil && id == 1<<32-1 {
			t.Errorf("%q gives the id that would leave a service as root", name)
		}
	})
}
