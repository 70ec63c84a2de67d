package learn

import (
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
)

const denied = "avc:  denied  { read } for  pid=9 name=\"x\" scontext=u:r:a:s0 tcontext=u:object_r:proc:s0 " +
	"tclass=file permissive=0"

func TestARecordingIsWholeOrSaysSo(t *testing.T) {
	l := newLearner(t, nil, Options{})
	must.Do(t, l.survey(t.Context()))
	const audit = "audit: type=1400 audit(1.5:2): "
	for name, c := range map[string]struct {
		link, console []string
		records       int
		lost          string
	}{
		"each record counts once, from the link or the console": {
			link: []string{
				"5,0,1,-;" + audit + denied, " KEY=x", "13,1,1,-;" + handover, "5,2,1,-;" + audit + denied,
			},
			console: []string{
				"[ 1.0] " + denied, "# [ 2.0] " + handover, "[ 3.0] " + audit + denied, "[ 3.1] " + denied,
			},
			records: 3,
		},
		"a service's output is no record": {
			link:    []string{"14,0,1,-;web: " + denied},
			console: []string{"[ 2.0] " + handover, "[ 3.0] init: " + denied},
		},
		"a gap":          {link: []string{"5,0,1,-;a", "5,2,1,-;b"}, lost: "ran over"},
		"a late start":   {link: []string{"5,70,1,-;a"}, lost: "ran over"},
		"a full queue":   {link: []string{"4,0,1,-;audit: audit_lost=3 audit_rate_limit=0"}, lost: "audit_lost=3"},
		"a rate limit":   {link: []string{"4,0,1,-;kauditd_printk_skb: 9 callbacks suppressed"}, lost: "suppressed"},
		"a cut record":   {link: []string{"5,0,1,-;" + audit + denied[:50]}, lost: "cut short"},
		"a mute console": {link: []string{"13,0,1,-;" + handover}, lost: "did not show the shutdown"},
	} {
		t.Run(name, func(t *testing.T) {
			enforced := 0
			r := newRecording(l.system.policy, func() { enforced++ })
			for _, line := range c.link {
				r.addKmsg(line)
			}
			for _, line := range c.console {
				r.addConsole(line)
			}
			err := r.complete()
			if (err == nil) != (c.lost == "") || err != nil && !strings.Contains(err.Error(), c.lost) {
				t.Errorf("the error is %v, want %q", err, c.lost)
			}
			if len(r.records) != c.records || enforced != c.records {
				t.Errorf("there are %d records, %d of them enforced; want %d", len(r.records), enforced, c.records)
			}
		})
	}
}

func FuzzListing(f *testing.F) {
	f.Add("12 drwx------ 700 0 root 7 UNKNOWN /data/a b\n13 -rw-r--r-- 644 0 root 0 root /run/x")
	f.Fuzz(func(t *testing.T, text string) {
		r := newRecording(nil, nil)
		r.addListing(text)
		for name, file := range r.files {
			if !strings.HasPrefix(name, "/") || strings.ContainsAny(file.mode+file.user+file.group, " \n") {
				t.Errorf("%q is listed as %q", name, file)
			}
		}
	})
}
