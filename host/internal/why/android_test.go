package why

import "testing"

// splitPolicy divides the default policy between platform and vendor, as Android does since release 8.
var splitPolicy = map[string]string{
	"security_classes": "class service_manager\nclass hwservice_manager\n",
	"access_vectors":   "class service_manager { add find }\nclass hwservice_manager { add find }\n",
	"te_macros": "define(`vendor_internal_prop', `type $1, property_type, vendor_property_type;')\n" +
		"define(`vendor_restricted_prop', `type $1, property_type, vendor_property_type;')\n" +
		"define(`hal_client_domain', `typeattribute $1 $2_client;')\n" +
		"define(`add_service', `allow $1 $2:service_manager { add find };\n" +
		"neverallow { domain -$1 } $2:service_manager add;')\n",
	"split.te": `
attribute coredomain; attribute vendor_file_type; attribute core_data_file_type; attribute vendor_property_type;
attribute service_manager_type; attribute hwservice_manager_type; attribute hal_led_client;
type hal, domain; type ui, domain, coredomain;
type vendor_file, file_type, vendor_file_type; type same_process_hal_file, file_type, vendor_file_type;
type vendor_data_file, file_type, data_file_type; type vendor_default_prop, property_type;
type default_android_service; type default_android_hwservice; type led_hwservice;
typeattribute system_data_file core_data_file_type;
neverallow hal core_data_file_type:file open;
neverallow coredomain vendor_file:file read;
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
		"the client of a HAL": {[]string{"ui find led_hwservice:hwservice_manager"}, `hal_client_domain(ui, hal_led)`},
	})
}
