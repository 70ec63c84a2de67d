package spawn

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	goselinux "github.com/opencontainers/selinux/go-selinux"

	"github.com/seinit/seinit/internal/sys/procattr"
	"github.com/seinit/seinit/selinux"
)

// Domain returns init's own context.
func (s *Spawner) Domain() (_ string, err error) {
	if s.domain == "" {
		s.domain, err = procattr.Current("self")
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
		if typeOf(label) == typeOf(own) {
			return fmt.Errorf("with seclabel %s it would stay in init's domain. Give it a domain of its own", label)
		}
		l.execLabel, l.process.Domain = label, label
		return nil
	}
	program := l.args[0]
	label, err := goselinux.FileLabel(program)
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
	if typeOf(l.process.Domain) == typeOf(own) {
		name := cmp.Or(l.def.Name, "DOMAIN")
		return fmt.Errorf("%s is labelled %s, so it would stay in init's domain. "+
			"Label it in file_contexts and add init_daemon_domain(%s), or give it a seclabel", program, typeOf(label), name)
	}
	return nil
}

func typeOf(context string) string {
	if fields := strings.Split(context, ":"); len(fields) > 2 {
		return fields[2]
	}
	return context
}
