package container

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/opencontainers/runtime-spec/specs-go"
	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/proto/link"
)

// capabilities returns all that can be had. A new user namespace has every one that the kernel knows.
func capabilities(userNamespace bool) []string {
	var names []string
	for number, name := range rc.CapabilityNames() {
		held, err := unix.PrctlRetInt(unix.PR_CAPBSET_READ, uintptr(number), 0, 0, 0)
		if err == nil && (held == 1 || userNamespace) {
			names = append(names, "CAP_"+name)
		}
	}
	return names
}

func mount(dir, fstype, source, options string) specs.Mount {
	return specs.Mount{Destination: dir, Type: fstype, Source: source, Options: strings.Split(options, ",")}
}

func (c Config) spec(bundle string) (*specs.Spec, error) {
	ids, err := idMappings()
	if err != nil {
		return nil, err
	}
	data := mount("/data", "tmpfs", "tmpfs", "nosuid,nodev,mode=771")
	if c.Data != nil {
		source, err := filepath.Abs(c.Data.Name())
		if err != nil {
			return nil, err
		}
		data = mount("/data", "bind", source, "bind")
	}
	caps := capabilities(ids != nil)
	spec := &specs.Spec{
		Version:  "1.0.2",
		Hostname: "localhost",
		Root:     &specs.Root{Path: rootName},
		Process: &specs.Process{
			Args:         append([]string{layout.Init}, c.Args...),
			Env:          []string{"PATH=" + layout.Bin, "container=seinit"},
			Cwd:          "/",
			Capabilities: &specs.LinuxCapabilities{Bounding: caps, Effective: caps, Permitted: caps},
		},
		Mounts: []specs.Mount{
			mount("/proc", "proc", "proc", "nosuid,nodev,noexec"),
			mount("/sys", "sysfs", "sysfs", "nosuid,nodev,noexec,ro"),
			mount("/dev", "tmpfs", "tmpfs", "nosuid,mode=755"),
			mount("/dev/pts", "devpts", "devpts", "nosuid,noexec,newinstance,ptmxmode=0666,mode=0620"),
			mount("/dev/shm", "tmpfs", "shm", "nosuid,nodev,mode=1777"),
			mount(link.Socket, "bind", filepath.Join(bundle, socketName), "bind"),
			data,
		},
		Linux: &specs.Linux{
			Namespaces: []specs.LinuxNamespace{
				{Type: specs.MountNamespace}, {Type: specs.PIDNamespace}, {Type: specs.NetworkNamespace},
				{Type: specs.IPCNamespace}, {Type: specs.UTSNamespace}, {Type: specs.CgroupNamespace},
			},
			ReadonlyPaths: []string{"/proc/sys", "/proc/sysrq-trigger", "/proc/irq", "/proc/bus", "/proc/fs"},
			MaskedPaths:   []string{"/proc/kcore", "/proc/kmsg", "/proc/acpi", "/proc/scsi"},
		},
	}
	if options, ok := os.LookupEnv("GORACE"); ok {
		spec.Process.Env = append(spec.Process.Env, "GORACE="+options)
	}
	if ids == nil {
		// runc adds null, zero, random and the terminals. The host's disks, log and watchdog stay shut.
		spec.Linux.Resources = &specs.LinuxResources{Devices: []specs.LinuxDeviceCgroup{{Allow: false, Access: "rwm"}}}
	} else {
		spec.Linux.Namespaces = append(spec.Linux.Namespaces, specs.LinuxNamespace{Type: specs.UserNamespace})
		spec.Linux.UIDMappings, spec.Linux.GIDMappings = ids.users, ids.groups
	}
	return spec, nil
}
