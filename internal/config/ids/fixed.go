package ids

import (
	"iter"
	"strings"
)

// runs holds Android's fixed ids, which users and groups share. Each run of names counts up from first,
// and - stands for a number that is not in use.
var runs = []struct {
	first uint32
	names string
}{
	{0, "root daemon bin sys"},
	{1000, `system radio bluetooth graphics input audio camera log compass mount wifi adb install media dhcp
		sdcard_rw vpn keystore usb drm`},
	{1020, `mdnsr gps - media_rw mtp - drmrpc nfc sdcard_r clat loop_radio mediadrm package_info sdcard_pics
		sdcard_av sdcard_all`},
	{1036, `logd shared_relro dbus tlsdate mediaex audioserver metrics_coll metricsd webserv debuggerd
		mediacodec cameraserver`},
	{1048, `firewall trunks nvram dns dns_tether webview_zygote vehicle_network media_audio media_video
		media_image tombstoned media_obb`},
	{1060, "ese ota_update automotive_evs lowpan hsm reserved_disk statsd incidentd secure_element lmkd"},
	{1070, `llkd iorapd gpu_service network_stack gsid fsverity_cert credstore external_storage ext_data_rw
		ext_obb_rw`},
	{1080, `context_hub virtualizationservice artd uwb thread_network diced dmesgd jc_weaver jc_strongbox
		jc_identitycred`},
	{1090, "sdk_sandbox security_log_writer prng_seeder uprobestats cros_ec mmd"},
	{2000, "shell cache diag"},
	{3001, `net_bt_admin net_bt inet net_raw net_admin net_bw_stats net_bw_acct net_bt_stack readproc wakelock
		uhid readtracefs virtualmachine`},
	{9997, "everybody misc nobody"},
}

// Fixed yields Android's names and their ids, lowest first.
func Fixed() iter.Seq2[string, uint32] {
	return func(yield func(string, uint32) bool) {
		for _, run := range runs {
			id := run.first
			for name := range strings.FieldsSeq(run.names) {
				if name != "-" && !yield(name, id) {
					return
				}
				id++
			}
		}
	}
}

// FixedName returns Android's name for a fixed id, such as "system" for 1000.
func FixedName(id uint32) (string, bool) {
	for name, n := range Fixed() {
		if n == id {
			return name, true
		}
	}
	return "", false
}

func fixedID(name string) (uint32, bool) {
	if name == "virtmanager" { // its name in Android 12
		name = "virtualizationservice"
	}
	for n, id := range Fixed() {
		if n == name {
			return id, true
		}
	}
	return 0, false
}
