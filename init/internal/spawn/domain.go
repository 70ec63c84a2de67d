package spawn

import (
	"errors"
	"io/fs"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/selinux"
)

// Domain returns init's own context.
func (s *Spawner) Domain() (_ string, err error) {
	if s.domain == "" {
		s.domain, err = selinux.CurrentLabel()
	}
	return s.domain, err
}

// chooseDomain finds the domain that the service will run in, and refuses init's own.
func (l *launch) chooseDomain() error {
	if !l.SELinux {
		return nil
	}
	own, err := l.Domain()
	if err != nil {
		return err
	}
	if label := l.def.Seclabel; label != "" {
		if err := domain.CheckSeclabel(label); err != nil {
			return err
		}
		l.execLabel, l.process.Domain = label, label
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
	if l.process.Domain, err = selinux.ComputeCreate(own, label, class); err != nil {
		return err
	}
	return domain.Transition{Service: l.def.Name, Program: program, Label: label, Domain: l.process.Domain}.Check()
}
