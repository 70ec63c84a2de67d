package check

import (
	"bytes"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/textfile"
)

// unixNeeds checks what Unix programs look for once they run: libraries, users and NSS modules.
func (s *system) unixNeeds(im *image.Image) {
	list := textfile.Pos{File: filepath.Join(s.tree, tree.PackageList)}
	for _, p := range im.Packages {
		for _, account := range p.Accounts {
			if !account.KnownTo(s.accounts) {
				s.problems.Warnf(list, "the package %s expects the %s %s: run 'seinit add %s' to declare it",
					p.Name, account.Kind, account.Name, s.tree)
			}
		}
		// A service's own program is an error at its line. These may be run by a script, or never.
		for _, f := range p.Files {
			if dir := path.Dir(f.Path); dir != "/usr/bin" && dir != "/usr/sbin" {
				continue
			}
			if err := s.linker.Check(f.Path); err != nil {
				s.problems.Warnf(list, "%v", err)
			}
		}
	}
	for file := range im.Files() {
		switch {
		case file.Origin != "" && path.Ext(file.Path) == ".conf":
			text, _ := s.read(file.Path) // it need not be text
			s.configuredUsers(text)
		case path.Base(file.Path) == "libc.so.6" && s.libc == nil:
			s.libc = file.Data
		}
	}
	if s.libc != nil && !s.checkIfPresent("/etc/nsswitch.conf", s.nsswitch) {
		for _, service := range []string{"files", "dns"} { // what glibc takes without that file
			if !s.hasNSS(service) && s.tree != "" {
				s.problems.Warnf(textfile.Pos{File: s.tree}, missingNSS, service)
			}
		}
	}
}

// userSetting matches how nginx, mosquitto, chrony, dnsmasq, unbound and lighttpd are told whom to run as.
var userSetting = regexp.MustCompile(
	`^\s*(?:user|username:|server\.username)(?:\s*=\s*|\s+)"?([a-z_][\w.-]*)"?(?:\s+([\w.-]+);|\s*;?)\s*(?:#.*)?$`)

// configuredUsers only warns, since it does not know which program reads the file.
func (s *system) configuredUsers(f textfile.File) {
	for pos, line := range f.Lines() {
		m := userSetting.FindStringSubmatch(line)
		if m == nil {
			continue
		}
		for _, a := range []tree.Account{{Kind: tree.UserAccount, Name: m[1]}, {Kind: tree.GroupAccount, Name: m[2]}} {
			if a.Name != "" && !a.KnownTo(s.accounts) {
				s.problems.Warnf(pos, "the system has no %s %s: declare it in %s", a.Kind, a.Name, tree.Accounts)
			}
		}
	}
}

const missingNSS = "the C library needs the NSS module libnss_%s.so.2, which is not in the image"

var nssAction = regexp.MustCompile(`\[[^]]*\]`)

// nsswitch reports the modules that are missing. glibc passes over one without a word, so that is an error
// only where none is left to look up users or hosts.
func (s *system) nsswitch(f textfile.File) {
	for pos, line := range f.Lines() {
		line, _, _ = strings.Cut(line, "#")
		database, rest, _ := strings.Cut(line, ":")
		services := strings.Fields(nssAction.ReplaceAllString(rest, " "))
		report := s.problems.Warnf
		vital := slices.Contains([]string{"passwd", "group", "hosts"}, strings.TrimSpace(database))
		if vital && !slices.ContainsFunc(services, s.hasNSS) {
			report = s.problems.Errorf
		}
		for _, service := range services {
			if !s.hasNSS(service) {
				report(pos, missingNSS, service)
			}
		}
	}
}

// hasNSS also finds the modules that glibc has had built in since 2.34.
func (s *system) hasNSS(service string) bool {
	builtIn := func() bool { return bytes.Contains(s.libc, []byte("_nss_"+service+"_gethostbyname_r\x00")) }
	return s.linker.Has("libnss_"+service+".so.2") || builtIn()
}
