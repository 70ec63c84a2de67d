package initd

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/cmdline"
)

// auditBacklog is how many records may wait for the kernel's thread that logs them. By default 64 may, and a denial
// that finds the queue full is dropped. Some limit must stay, since each record holds about 2 KiB.
const auditBacklog = 8192

// keepOwnLines lifts the limit of ten lines in five seconds on writers of /dev/kmsg.
func keepOwnLines() {
	_ = os.WriteFile("/proc/sys/kernel/printk_devkmsg", []byte("on\n"), 0) // the command line may have fixed it
}

// keepDenials lifts the two limits at which the kernel drops denials, except where its command line has set one.
// It runs before there is a policy, and so needs no right in any.
func keepDenials(args cmdline.Args) error {
	var rateErr, backlogErr error
	if args.Get("sysctl.kernel.printk_ratelimit") == "" {
		rateErr = os.WriteFile("/proc/sys/kernel/printk_ratelimit", []byte("0\n"), 0)
	}
	if args.Get("audit_backlog_limit") == "" && args.Get("audit") != "0" && args.Get("audit") != "off" {
		backlogErr = setAuditBacklog(auditBacklog)
	}
	return errors.Join(rateErr, backlogErr)
}

// auditSet is a netlink request with the start of the kernel's struct audit_status.
type auditSet struct {
	Header                                          unix.NlMsghdr
	Mask, Enabled, Failure, PID, RateLimit, Backlog uint32
}

func setAuditBacklog(limit uint32) error {
	socket, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_AUDIT)
	if err != nil {
		return fmt.Errorf("open the audit socket: %w", err)
	}
	defer unix.Close(socket)
	set := auditSet{Mask: unix.AUDIT_STATUS_BACKLOG_LIMIT, Backlog: limit}
	set.Header = unix.NlMsghdr{Len: uint32(binary.Size(set)), Type: unix.AUDIT_SET, Flags: unix.NLM_F_REQUEST}
	request, err := binary.Append(nil, binary.NativeEndian, set)
	if err == nil {
		// The kernel acts on it within the call, and refuses it to nobody with init's capabilities.
		_, err = unix.Write(socket, request)
	}
	if err != nil {
		return fmt.Errorf("set the audit backlog: %w", err)
	}
	return nil
}
