package services

import (
	"encoding/json"
	"encoding/xml"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/proto/initctl"
	"github.com/seinit/seinit/test/internal/rig"
)

func TestReload(t *testing.T) {
	t.Parallel()
	container(t, `
mkdir /dev/rc; cd /dev/rc; umask 022
printf 'service keep /bin/sleep 1000\n socket k stream 600\nservice change /bin/sleep 1000\nservice drop /bin/sleep 1000\nservice idle /bin/true\n class never' >a.rc
initctl reload; keep=$(field keep pid); getprop init.svc.keep; getprop init.svc.idle unset
echo -- broken
printf '\nservice change /bin/sleep 2000\nservice keep /bin/sleep 1000\n socket k stream 600\nservice idle /bin/true\n class never' >a.rc
printf 'on property:t.a=1\n setprop t.b new\n strat x' >b.rc
initctl reload 2>&1; echo status $?; initctl reload --json 2>/dev/null | grep applied
setprop t.a 1; getprop init.svc.drop; field change restarts
echo -- mended
sed -i /strat/d b.rc; initctl reload; state drop stopped; await 'test $(field change restarts) = 1'
test $(field keep pid) = $keep && echo kept; tr '\0' ' ' </proc/$(field change pid)/cmdline; echo .
getprop t.b unset; setprop t.a 1; is t.b new; start drop 2>/dev/null || initctl status drop 2>&1
echo -- nothing new; initctl reload`, system(t, "import /dev/rc")).Want(t, `
added keep
added change
added drop
added idle
running
unset
-- broken
/dev/rc/b.rc:3: error: unknown command "strat"
initctl: the rc files have errors, so nothing was changed
status 1
  "applied": false,
running
0
-- mended
changed change
removed drop
kept
/bin/sleep 2000 .
unset
initctl: there is no service "drop"
-- nothing new`)
}

func TestReports(t *testing.T) {
	t.Parallel()
	r := container(t, `
await 'initctl log job | grep -q hello'
initctl --json status job; initctl status --json; initctl log job --json; initctl blame --json; initctl chart
initctl status | grep ^job | tr -s ' '; initctl blame | grep -c 'exec_start job'
initctl 2>/dev/null; echo $?; initctl log 2>/dev/null; echo $?; initctl log nosuch 2>/dev/null; echo $?`, system(t, `
service job /bin/sh -c "echo hello; sleep 0.3; exit 4"
    disabled
    oneshot
on boot
    setprop t.a secret
    exec -- /bin/true "<&>"\t
    exec_start job
`)).OK(t)
	var (
		job   initctl.Status
		all   []initctl.Status
		log   struct{ Output string }
		spans []initctl.Span
		chart struct {
			Rows []struct {
				Text []string `xml:"text"`
			} `xml:"g"`
		}
	)
	decoder := json.NewDecoder(strings.NewReader(r.Stdout))
	for _, into := range []any{&job, &all, &log, &spans} {
		if err := decoder.Decode(into); err != nil {
			t.Fatal(err, r)
		}
	}
	if job.State != "stopped" || job.LastExit != "exited with status 4" || len(job.Events) != 2 || len(all) < 2 || log.Output != "hello\n" {
		t.Errorf("%+v\n%+v\n%+v", job, all, log)
	}
	var slow int
	for i, span := range spans {
		if strings.HasSuffix(span.Name, "job") && span.Duration >= 0.3 {
			slow++
		}
		if i > 0 && span.Duration > spans[i-1].Duration {
			t.Errorf("%v is out of order", span)
		}
	}
	if err := xml.Unmarshal([]byte(r.Stdout[decoder.InputOffset():]), &chart); err != nil || len(chart.Rows) != len(spans) || slow != 2 {
		t.Errorf("%d rows for %d spans, %d of them the job's: %v", len(chart.Rows), len(spans), slow, err)
	}
	rig.Contains(t, r.Stdout, "</svg>\njob stopped - - 0 exited with status 4\n1\n2\n2\n1\n")
	lacks(t, r.Stdout, "secret")
}

func TestCallersAreCheckedByUID(t *testing.T) {
	t.Parallel()
	container(t, `
said() { start $1; await "initctl log $1 | grep ."; }
said user; said system; said stall
probe request "$(printf %300s)"; probe request 'erase all'; initctl status stall | head -n 1 | tr -s ' '`, withProbe(t, system(t, `
service user /bin/initctl log system
    user shell
    oneshot
    disabled
service system /bin/sh -c "initctl status system | grep ^state | tr -s ' '"
    user system
    oneshot
    disabled
service stall /bin/probe stall 300
    user nobody
    disabled
`))).Want(t, `
initctl: permission denied: uid 2000 is neither root nor system
state: running
stalling
{"error":"a request is one line of at most 256 bytes, sent within 5s"}
{"error":"unknown request \"erase\""}
name: stall`)
}
