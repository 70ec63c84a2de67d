package why

import (
	"strings"
	"testing"
)

// splitPolicy divides the default policy between platform and vendor, as Android does since release 8.
var splitPolicy = map[string]string{
	"security_classes": "class service_manager\nclass hwservice_manager\n",
	"access_vectors":   "class service_manager { add find }\nclass hwservice_manager { add find }\n",
	"te_macros": "define(`vendor_internal_prop', `type $1, property_type, vendor_property_type;')\n" +
		"define(`vendor_restricted_prop', `type $1, property_type, vendor_property_type;')\n" +
		"define(`hal_client_domain', `typeattribute $1 $2_client;')\n" +
		"define(`add_service', `allow $1 $2:service_manager { add find };\n" +
		"neverallow { domain -$1 } $2:service_manager add;')\n",
	"file_contexts":    "/data/vendor(/.*)? u:object_r:vendor_data_file:s0\n",
	"service_contexts": "acme.ILamp/default u:object_r:lamp_service:s0\n",
	"split.te": `
type sysfs_batteryinfo, fs_type, sysfs_type; r_dir_file(hal, sysfs_batteryinfo)
neverallow ui system_file:file watch_sb;
attribute coredomain; attribute vendor_file_type; attribute core_data_file_type; attribute vendor_property_type;
attribute service_manager_type; attribute hwservice_manager_type; attribute hal_led_client;
type hal, domain; type ui, domain, coredomain;
type vendor_file, file_type, vendor_file_type; type same_process_hal_file, file_type, vendor_file_type;
type vendor_data_file, file_type, data_file_type; type vendor_default_prop, property_type;
type default_android_service; type default_android_hwservice; type led_hwservice;
typeattribute system_data_file core_data_file_type;
neverallow hal core_data_file_type:file open;
neverallow coredomain vendor_file:file read;
type lamp_service, service_manager_type; allow hal lamp_service:service_manager add;
allow hal_led_client led_hwservice:hwservice_manager find;
neverallow { domain -hal_led_client } led_hwservice:hwservice_manager find;
`,
}

func TestAdviceUnderASplitPolicy(t *testing.T) {
	t.Parallel()
	checkAdvice(t, overDefault(t, splitPolicy), map[string]adviceCase{
		"a vendor's program": {[]string{`init execute_no_trans vendor_file:file path="/vendor/bin/ledd"`}, `
# file_contexts: /vendor/bin/ledd u:object_r:ledd_exec:s0
type ledd, domain;
type ledd_exec, exec_type, file_type, vendor_file_type;
init_daemon_domain(ledd)`},
		"a vendor's library": {[]string{`ui read vendor_file:file path="/vendor/lib/gl.so"`}, `
# file_contexts: /vendor/lib/gl\.so u:object_r:same_process_hal_file:s0
allow ui same_process_hal_file:file r_file_perms;`},
		"a vendor's data": {[]string{`hal write vendor_data_file:file path="/data/vendor/led"`}, `
# file_contexts: /data/vendor/led u:object_r:hal_data_file:s0
type hal_data_file, file_type, data_file_type;
allow hal hal_data_file:file w_file_perms;`},
		"a vendor's data in the platform's folder": {[]string{`hal write system_data_file:file path="/data/led"`}, `
# No rule: ...
# a rule is missing
# another place: .../data/vendor
# if the program works without it...`},
		"a vendor's property": {[]string{"hal set vendor_default_prop:property_service property=ro.vendor.led.on"}, `
# property_contexts: ro.vendor.led.on u:object_r:vendor_led_prop:s0
vendor_internal_prop(vendor_led_prop)
set_prop(hal, vendor_led_prop)`},
		"services": {[]string{
			"hal add default_android_service:service_manager name=acme.IFan/default",
			"ui find default_android_hwservice:hwservice_manager interface=acme::IFan",
		}, `
# service_contexts: acme.IFan/default u:object_r:fan_service:s0
type fan_service, service_manager_type;
add_service(hal, fan_service)
# hwservice_contexts: acme::IFan u:object_r:fan_hwservice:s0
type fan_hwservice, hwservice_manager_type;
allow ui fan_hwservice:hwservice_manager find;`},
		"a service with two servers": {[]string{
			"hal add default_android_service:service_manager name=fan",
			"ui add default_android_service:service_manager name=fan",
		}, `
# service_contexts: fan u:object_r:fan_service:s0
type fan_service, service_manager_type;
allow hal fan_service:service_manager add;
allow ui fan_service:service_manager add;`},
		"another instance of a service": {[]string{"hal add default_android_service:service_manager name=acme.ILamp/b"},
			`# service_contexts: acme.ILamp/b u:object_r:lamp_service:s0`},
		"a device of a known class": {[]string{`hal open sysfs:file path="/sys/devices/a/power_supply/usb/type"`},
			`# genfs_contexts: genfscon sysfs /devices/a/power_supply/usb u:object_r:sysfs_batteryinfo:s0`},
		"a stale label": {[]string{`hal open system_data_file:file path="/data/vendor/a"`},
			"# No rule: ...\n# a rule is missing\n# file_contexts gives it the type vendor_data_file...\n" +
				"# the neverallow at ...\n# restorecon -R /data/vendor/a"},
		"a file that all read": {[]string{`ui watch_sb system_file:file path="/system/framework/a.art"`}, `
# No rule: ...
# a rule is missing
# the neverallow at ...
# no rule: the system's files keep their label...
# if the program works without it...`},
		"the client of a HAL": {[]string{"ui find led_hwservice:hwservice_manager"}, `hal_client_domain(ui, hal_led)`},
	})
}

func TestAVendorsFileGetsNoneOfThePlatformsLines(t *testing.T) {
	findings := []Finding{{TE: []string{"allow a b:c d;"}, Platform: true}, {TE: []string{"allow e f:g h;"}}}
	findings[0].fillFix()
	if got := TE(ForVendor(findings)); !strings.HasSuffix(got, "\n# platform: allow a b:c d;\nallow e f:g h;\n") {
		t.Error(got)
	}
}
