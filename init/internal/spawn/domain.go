package spawn

import (
	"errors"
	"io/fs"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/selinux/avc"
)

// Permits asks the policy whether init has a permission on a context, so that it need not try and be denied.
func (s *Spawner) Permits(target, class, perm string) bool {
	if !s.SELinux {
		return true
	}
	return s.Access.Permits(avc.Request{Source: domain.Init, Target: target, Class: class, Perm: perm})
}

// chooseDomain finds the domain that the service will run in, and refuses init's own.
func (l *launch) chooseDomain() error {
	if !l.SELinux {
		return nil
	}
	if label := l.def.Seclabel; label != "" {
		if err := domain.CheckSeclabel(label); err != nil {
			return err
		}
		l.execLabel, l.process.domain = label, label
		return nil
	}
	program := l.args[0]
	label, err := selinux.FileLabel(program)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return &fs.PathError{Op: execStep, Path: program, Err: pathErr.Err}
	} else if err != nil {
		return err
	}
	// The class's number is not kept: it may change with any policy load.
	class, err := selinux.LookupClass("process")
	if err != nil {
		return err
	}
	l.process.domain, err = selinux.ComputeCreate(domain.Init, label, class)
	if err != nil {
		return err
	}
	return domain.Transition{Service: l.def.Name, Program: program, Label: label, Domain: l.process.domain}.Check()
}
