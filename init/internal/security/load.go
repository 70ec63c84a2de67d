package security

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/selinux/policydb"
)

const selinuxfs = "/sys/fs/selinux/"

// admit checks a bundle. It records an override on disk, and during a boot also counts the attempt.
func (b *bundle) admit(log *klog.Logger, now liveState, booting bool) error {
	if err := b.vet(now); err != nil || !b.isOverride() {
		return err
	}
	digest := b.digest()
	if err := attemptsFile.check(digest); err != nil {
		return err
	}
	b.recordImage(log)
	if booting {
		// An override may be stricter than the image, so a disk that cannot be written is no reason to drop it.
		if err := attemptsFile.record(digest, attemptsFile.count(digest)+1); err != nil {
			log.Warnf("this boot is not counted against the policy override: %v", err)
		}
	}
	return nil
}

func load(log *klog.Logger, path string, policy []byte) error {
	if err := checkVersion(policy); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if err := selinux.Load(policy); err != nil {
		// The kernel gives only an errno.
		if _, why := policydb.Parse(policy); why != nil {
			err = fmt.Errorf("the kernel refused it: %w", why)
		}
		return fmt.Errorf("%s: %w", path, err)
	}
	log.Tag("SELinux").Infof("Loaded policy from %s", path)
	return nil
}

// checkVersion refuses a policy that is newer than the kernel. What it cannot tell, it leaves to the kernel.
func checkVersion(policy []byte) error {
	const header = "\x8c\xff\x7c\xf9\x08\x00\x00\x00SE Linux"
	rest, isPolicy := bytes.CutPrefix(policy, []byte(header))
	text, _ := os.ReadFile(selinuxfs + "policyvers")
	newest, _ := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 32)
	if !isPolicy || len(rest) < 4 || newest == 0 {
		return nil
	}
	if version := binary.LittleEndian.Uint32(rest); uint64(version) > newest {
		return fmt.Errorf("the policy has version %d, and this kernel reads only up to %d. "+
			"Build it with --policy-version %[2]d, or boot a newer kernel", version, newest)
	}
	return nil
}

func logRefusal(log *klog.Logger, why error, outcome string) {
	log = log.Tag("SELinux")
	log.Lines(klog.Error, why.Error())
	log.Errorf("Passed over these files; %s", outcome)
}
