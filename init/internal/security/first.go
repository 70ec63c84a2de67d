package security

import (
	"fmt"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/selinux/restorecon"
	"github.com/seinit/seinit/textfile"
)

const (
	rootContext    = "u:object_r:rootfs:s0"
	programContext = "u:object_r:init_exec:s0"
)

// Handover is what the second stage must know of the first stage's work.
type Handover struct {
	Override bool // the files in /data/security count
	Labelled bool // the root and /dev have their labels
}

// First is the first policy, as seen from the kernel's domain. Policies differ in what they leave to that domain,
// and Android's does not let it ask the kernel. So each step consults the policy's file, and causes no denial.
type First struct {
	Handover
	log          *klog.Logger
	fileContexts textfile.File
	db           *policydb.Policy // nil if only the kernel can read it
}

// LoadFirstPolicy loads the override if one is already there and sound, and else the image's policy.
// image is the latter as the caller has parsed it, or nil if it could not.
func LoadFirstPolicy(log *klog.Logger, image *policydb.Policy) (*First, error) {
	b, err := loadFirstOverride(log)
	if err != nil {
		logRefusal(log, err, "the image's policy is used instead")
	}
	if b == nil {
		b, err = loadFirstImage(log)
		if err != nil {
			return nil, err
		}
	}
	f := &First{Handover: Handover{Override: b.isOverride()}, log: log, fileContexts: b.texts[layout.FileContexts]}
	f.db = image
	if f.Override {
		f.db, _ = policydb.Parse(b.policy) // the kernel has accepted it
	}
	return f, nil
}

// loadFirstOverride returns what it has loaded, or nil if there is no override.
func loadFirstOverride(log *klog.Logger) (*bundle, error) {
	// Usually /data is not mounted yet, and one system call settles it.
	if found, err := haveOverrideFolder(); !found {
		return nil, err
	}
	b, err := readBundle(true, true)
	if err != nil || !b.isOverride() {
		return nil, err
	}
	if err := b.checkImage(log); err != nil {
		return nil, err
	}
	if err := b.admit(log, beforeFirstPolicy, true); err != nil {
		return nil, err
	}
	if err := load(log, b.policyPath, b.policy); err != nil {
		return nil, err
	}
	return b, nil
}

// loadFirstImage reads the context files before the load, after which the kernel's domain may be denied them.
func loadFirstImage(log *klog.Logger) (*bundle, error) {
	b, err := readBundle(true, false)
	if err != nil {
		return nil, fmt.Errorf("no policy: %w", err)
	}
	return b, load(log, b.policyPath, b.policy)
}

// Prepare does all that the policy wants done before init is confined, and sees to it that this thread
// will run program in init's domain. The caller must have locked its goroutine to the thread.
func (f *First) Prepare(program string, enforce bool) error {
	if err := f.checkContext(domain.Init); err != nil {
		return fmt.Errorf("init has no domain to run in: %w", err)
	}
	// Android's policy does not let init label programs, so the module gives that right to the kernel's domain.
	if f.verdict(rootContext, "dir", "relabelfrom").Allowed {
		if err := f.labelRootAndDev(); err != nil {
			return err
		}
	} else if f.checkContext(programContext) == nil {
		// A read-only root has its labels already. Should the label be needed after all, the exec fails and says so.
		_ = selinux.SetLinkLabel(program, programContext)
	}
	if !f.transitionsToInit(program) {
		if err := selinux.SetExecLabel(domain.Init); err != nil {
			return fmt.Errorf("cannot ask for the domain %s: %w", domain.Init, err)
		}
	}
	if enforce && f.mayEnforceUnlogged() {
		return selinux.SetEnforcing(true)
	}
	return nil
}

func (f *First) checkContext(context string) error {
	if f.db == nil {
		return selinux.CheckContext(context)
	}
	if f.db.CheckContext(context) != nil {
		return fmt.Errorf("the policy has no context %s", context)
	}
	return nil
}

// verdict says what the kernel's domain may do. If the policy's file cannot tell, it assumes a logged denial.
func (f *First) verdict(target, class, perm string) policydb.Verdict {
	if f.db != nil {
		if verdict, err := f.db.Check(f.initial("kernel"), target, class, perm); err == nil {
			return verdict
		}
	}
	return policydb.Verdict{Audited: true}
}

func (f *First) initial(name string) string {
	if f.db == nil {
		return ""
	}
	context, _ := f.db.InitialContext(name)
	return context
}

// mayEnforceUnlogged reports whether the switch would leave no denial. A permissive kernel makes it either way.
func (f *First) mayEnforceUnlogged() bool {
	verdict := f.verdict(f.initial("security"), "security", "setenforce")
	return verdict.Allowed || !verdict.Audited
}

// transitionsToInit reports whether a type_transition leads to init's domain.
func (f *First) transitionsToInit(program string) bool {
	label, err := selinux.FileLabel(program)
	if err != nil || f.db == nil {
		return false
	}
	next, _ := f.db.Create(f.initial("kernel"), label, "process", "")
	return next == domain.Init
}

func (f *First) labelRootAndDev() error {
	files, err := filecon.Parse(f.fileContexts)
	if err != nil {
		return err
	}
	opts := bootOptions(f.log)
	opts.SkipContextCheck = true
	_, _ = restorecon.Run(files, opts, rootAndDev()...) // opts.Problem has logged each failure
	f.Labelled = true
	return nil
}
