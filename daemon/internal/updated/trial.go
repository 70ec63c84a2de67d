package updated

import (
	"context"
	"slices"
	"time"

	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/property"
)

const (
	completedProp     = "sys.boot_completed"
	manualConfirmProp = "ro.update.manual_confirm"

	// A boot completes as soon as its services are started, even if one of them then crashes again and again.
	// So a trial lasts until no critical service has failed for firstLook or, once one has, for secondLook.
	firstLook  = 2 * time.Second
	secondLook = 30 * time.Second
)

// watchBoot confirms the running slot when that is due. If it is due now, it is done before watchBoot returns,
// so that the first client sees it.
func (s *server) watchBoot() {
	if s.get(completedProp) == "1" {
		s.bootCompleted()
		return
	}
	go func() {
		if err := property.Wait(context.Background(), completedProp, "1"); err != nil {
			s.log.Errorf("cannot wait for the boot to complete: %v", err)
			return
		}
		s.bootCompleted()
	}()
}

func (s *server) bootCompleted() {
	// If the ESP cannot be read, confirm says so.
	if own, _, err := s.slots.look(); err != nil || own.Confirmed {
		s.confirmUnasked()
		return
	}
	if slices.Contains([]string{"1", "true"}, s.get(manualConfirmProp)) {
		s.log.Infof("slot %s is on trial until 'update confirm'", s.slots.running)
		return
	}
	services := criticalServices()
	if s.staysUp(services, firstLook) {
		s.confirmUnasked()
		return
	}
	s.log.Warnf("a critical service has failed, so slot %s stays on trial for now", s.slots.running)
	go func() {
		for !s.staysUp(services, secondLook) {
			time.Sleep(time.Second)
		}
		s.confirmUnasked()
	}()
}

func (s *server) confirmUnasked() {
	message, err := s.change(verbConfirm, nil)
	if err != nil {
		s.log.Errorf("cannot confirm slot %s: %v", s.slots.running, err)
		return
	}
	s.log.Infof("%s", message)
}

// criticalServices leaves out ueventd, without which the boot would not have come so far.
func criticalServices() []string {
	config, _ := rc.Load(rc.System(getProperty)) // init has reported the problems
	var names []string
	for _, service := range config.Services {
		if service.Critical != nil && service.Name != "ueventd" {
			names = append(names, service.Name)
		}
	}
	return names
}

// staysUp reports whether none of the services is seen waiting for a restart within the period.
func (s *server) staysUp(services []string, period time.Duration) bool {
	restarting := func(name string) bool { return s.get("init.svc."+name) == "restarting" }
	for end := time.Now().Add(period); len(services) > 0 && time.Now().Before(end); time.Sleep(period / 20) {
		if slices.ContainsFunc(services, restarting) {
			return false
		}
	}
	return true
}
