package why

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/selinux/policydb"
)

// splitSource divides its types between platform and vendor, as Android does since release 8.
const splitSource = `
class process
class file
class netlink_route_socket
class property_service
class service_manager
class hwservice_manager
sid kernel
class process { transition dyntransition }
class file { write execute_no_trans }
class netlink_route_socket { ioctl nlmsg }
class property_service { set }
class service_manager { add }
class hwservice_manager { find }
attribute coredomain; attribute file_type; attribute exec_type; attribute data_file_type;
attribute system_file_type; attribute vendor_file_type; attribute core_data_file_type;
attribute property_type; attribute vendor_property_type; attribute vendor_internal_property_type;
attribute service_manager_type; attribute hwservice_manager_type;
type init; type hal; type system_file; type vendor_file; type system_data_file; type vendor_data_file;
type vendor_default_prop; type default_android_service; type default_android_hwservice;
allow hal self:netlink_route_socket { ioctl nlmsg };
allowxperm hal self:netlink_route_socket ioctl 0x12;
role r;
role r types { init hal };
user u roles r;
sid kernel u:r:init
`

func TestAdviceUnderASplitPolicy(t *testing.T) {
	conf, binary := filepath.Join(t.TempDir(), "policy.conf"), filepath.Join(t.TempDir(), "sepolicy")
	if err := os.WriteFile(conf, []byte(splitSource), 0o644); err != nil {
		t.Fatal(err)
	}
	compile := exec.CommandContext(wait.Context(t), "checkpolicy", "-o", binary, conf)
	if output, err := compile.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	p, err := policydb.Load(binary)
	if err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		perm, detail, source, target, class string
		want                                []string
	}{
		"a vendor's program": {"execute_no_trans", `path="/vendor/bin/ledd"`, "init", "vendor_file", "file",
			[]string{"type ledd_exec, exec_type, file_type, vendor_file_type;", "type ledd, domain;"}},
		"a platform's program": {"execute_no_trans", `path="/system/bin/ledd"`, "init", "system_file", "file",
			[]string{"type ledd_exec, exec_type, file_type, system_file_type;", "type ledd, domain, coredomain;"}},
		"a vendor's data": {"write", `path="/data/vendor/led"`, "hal", "vendor_data_file", "file",
			[]string{"type hal_data_file, file_type, data_file_type;", "/data/vendor/led u:object_r:hal_data_file:s0"}},
		"a platform's data": {"write", `path="/data/led"`, "hal", "system_data_file", "file",
			[]string{"type hal_data_file, file_type, data_file_type, core_data_file_type;"}},
		"a vendor's property": {"set", "property=ro.vendor.led.on", "hal", "vendor_default_prop", "property_service",
			[]string{"type vendor_led_prop, property_type, vendor_property_type, vendor_internal_property_type;"}},
		"a service": {"add", "name=acme.ILed/default", "hal", "default_android_service", "service_manager",
			[]string{"service_manager_type;", " service_contexts: acme.ILed/default u:object_r:iled_service:s0"}},
		"a hardware service": {"find", "interface=acme::ILed", "hal", "default_android_hwservice", "hwservice_manager",
			[]string{"hwservice_contexts: acme::ILed u:object_r:iled_hwservice:s0"}},
		"a netlink message": {"nlmsg", "nl-msgtype=18", "hal", "hal", "netlink_route_socket",
			[]string{"fix:  allowxperm hal self:netlink_route_socket nlmsg 0x12;"}},
	} {
		t.Run(name, func(t *testing.T) {
			got := explain(t, p, denied(c.perm, c.detail, "u:r:"+c.source, "u:object_r:"+c.target, c.class))
			for _, want := range c.want {
				if !strings.Contains(got, want) {
					t.Errorf("no %q in:\n%s", want, got)
				}
			}
		})
	}
}
