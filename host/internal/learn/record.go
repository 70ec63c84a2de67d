package learn

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"

	"github.com/seinit/seinit/host/internal/denial"
	"github.com/seinit/seinit/internal/proto/initctl"
	"github.com/seinit/seinit/selinux/policydb"
)

// maxRecords bounds the memory that a busy script can take.
const maxRecords = 500_000

// handover is logged when the console takes over from the link, which does not outlast the shutdown.
const handover = "seinit-learn: the console takes over"

// recording is what one boot has shown.
type recording struct {
	policy *policydb.Policy
	// denied is called for each denial that was enforced.
	denied func()

	mu         sync.Mutex
	records    []denial.Denial
	lost       error // why the records are not all that there were
	sequence   int   // of the next line from the link
	linkDone   chan struct{}
	onConsole  bool
	handedOver bool

	files    map[string]listedFile // as they were before the shutdown
	statuses []initctl.Status      // likewise
}

// listedFile is a file or folder in the guest.
type listedFile struct{ inode, kind, mode, user, group string }

func newRecording(p *policydb.Policy, denied func()) *recording {
	return &recording{policy: p, denied: denied, linkDone: make(chan struct{}), files: map[string]listedFile{}}
}

var (
	kmsgLine    = regexp.MustCompile(`^\d+,(\d+),[^;]*;(.*)`)
	consoleLine = regexp.MustCompile(`\[ *\d+\.\d+\] (.*)`)
	// Only the kernel and init start a line so. What a service prints is logged after its name.
	recordStart = regexp.MustCompile(`^(audit: type=1400 audit\(\S+\): )?avc: +(denied|granted) `)
	lossReport  = regexp.MustCompile(`^(audit: audit_lost=\d+|kauditd_printk_skb: \d+ callbacks suppressed)`)
)

// addKmsg takes a line of /dev/kmsg.
func (r *recording) addKmsg(line string) {
	m := kmsgLine.FindStringSubmatch(line)
	r.mu.Lock()
	defer r.mu.Unlock()
	if m == nil || r.handedOver {
		return
	}
	sequence, _ := strconv.Atoi(m[1]) // one out of range shows as a gap
	if sequence != r.sequence {
		r.lost = errors.New("the kernel's log ran over")
	}
	r.sequence = sequence + 1
	if m[2] == handover {
		r.handedOver = true
		close(r.linkDone)
	}
	r.add(m[2])
}

// addConsole takes a line of the console, where each message appears from the handover on.
func (r *recording) addConsole(line string) {
	m := consoleLine.FindStringSubmatch(line)
	r.mu.Lock()
	defer r.mu.Unlock()
	if m != nil && r.onConsole {
		r.add(m[1])
	}
	r.onConsole = r.onConsole || m != nil && m[1] == handover
}

func (r *recording) add(message string) {
	if lossReport.MatchString(message) {
		r.lost = errors.New("the kernel says: " + denial.Readable(message))
	}
	if !recordStart.MatchString(message) {
		return
	}
	records, err := denial.Parse(r.policy, message)
	switch {
	case err != nil:
		r.lost = fmt.Errorf("%w: %s", err, denial.Readable(message))
	case len(r.records) >= maxRecords:
		r.lost = fmt.Errorf("there are more than the limit of %d; let the script do less of the same", maxRecords)
	default:
		r.records = append(r.records, records...)
	}
	for _, d := range records {
		if isEnforced(d) {
			r.denied()
		}
	}
}

func isEnforced(d denial.Denial) bool { return !d.Granted && !d.Permissive() }

// close ignores what the link still delivers.
func (r *recording) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.handedOver = true
}

// complete returns an error if a denial may have been lost.
func (r *recording) complete() error {
	if r.lost == nil && !r.onConsole {
		r.lost = errors.New("the console did not show the shutdown")
	}
	if r.lost != nil {
		return fmt.Errorf("some denials may have been lost: %w", r.lost)
	}
	return nil
}

// listCommand prints what addListing reads. A file may vanish meanwhile.
const listCommand = `find /data /run /var /tmp /dev/shm -xdev -print0 2>/dev/null |
	xargs -0 stat -c '%i %A %a %u %U %g %G %n' 2>/dev/null; :`

var classByLetter = map[byte]string{'d': "dir", '-': "file", 'l': "lnk_file", 's': "sock_file", 'p': "fifo_file"}

func (r *recording) addListing(text string) {
	nameOr := func(name, number string) string {
		if name == "UNKNOWN" {
			return number
		}
		return name
	}
	for line := range strings.SplitSeq(text, "\n") {
		f := strings.SplitN(line, " ", 8)
		if len(f) == 8 && f[1] != "" && strings.HasPrefix(f[7], "/") {
			r.files[f[7]] = listedFile{f[0], classByLetter[f[1][0]], f[2], nameOr(f[4], f[3]), nameOr(f[6], f[5])}
		}
	}
}
