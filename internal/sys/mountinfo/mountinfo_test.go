package mountinfo

import "testing"

func TestTypeAt(t *testing.T) {
	table := parse(`1 0 0:6 / /dev rw - devtmpfs udev rw
2 1 0:7 / /dev rw shared:2 - tmpfs tmpfs rw
3 2 0:8 / /dev/pts rw - devpts devpts rw
4 0 8:1 / /mnt/my\040disk rw - ext4 /dev/sda1 rw
`)
	for dir, want := range map[string]string{"/dev": "tmpfs", "/mnt/my disk": "ext4", "/mnt": ""} {
		if got := table.TypeAt(dir); got != want {
			t.Errorf("%s: got %q, want %q", dir, got, want)
		}
	}
}
