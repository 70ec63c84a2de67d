package security

import (
	"fmt"

	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/selinux/policydb"
)

// LoadFirstPolicy loads the override if one is already there and sound, and else the image's policy.
func LoadFirstPolicy(log *klog.Logger) (override bool, err error) {
	// Usually /data is not mounted yet, and one system call settles it.
	if found, err := haveOverrideFolder(); found || err != nil {
		if override, err = loadFirstOverride(log); override {
			return true, nil
		} else if err != nil {
			logRefusal(log, err, "the image's policy is used instead")
		}
	}
	path, policy, err := readPolicy(false)
	if err != nil {
		return false, fmt.Errorf("no policy: %w", err)
	}
	return false, load(log, path, policy)
}

func loadFirstOverride(log *klog.Logger) (loaded bool, err error) {
	b, err := readBundle(true, true)
	if err != nil || !b.isOverride() {
		return false, err
	}
	if err := b.admit(log, present{label: func(string) string { return "" }}, true); err != nil {
		return false, err
	}
	err = load(log, b.policyPath, b.policy)
	return err == nil, err
}

// admit vets a bundle and, for an override, notes on disk that a boot is about to depend on it.
func (b *bundle) admit(log *klog.Logger, now present, booting bool) error {
	if err := b.vet(now); err != nil || !b.isOverride() {
		return err
	}
	digest := b.digest()
	if err := attemptsFile.check(digest); err != nil {
		return err
	}
	if booting {
		// An override may be stricter than the image, so a disk that cannot be written is no reason to drop it.
		if err := attemptsFile.record(digest, attemptsFile.count(digest)+1); err != nil {
			log.Warnf("this boot is not counted against the policy override: %v", err)
		}
	}
	return nil
}

func load(log *klog.Logger, path string, policy []byte) error {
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

func logRefusal(log *klog.Logger, why error, outcome string) {
	log = log.Tag("SELinux")
	log.Lines(klog.Error, why.Error())
	log.Errorf("Passed over these files; %s", outcome)
}
