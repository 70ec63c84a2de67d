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
	steps{{
		name: "adds services, and starts those of a started class",
		rc:   "import /dev/rc",
		script: `
mkdir /dev/rc; cp /first.rc /dev/rc/a.rc; chmod 644 /dev/rc/a.rc
initctl reload; state change running; state drop running; pid_of keep >/dev/kept
getprop init.svc.keep; getprop init.svc.idle unset`,
		want: "added keep\nadded change\nadded drop\nadded idle\nrunning\nunset",
	}, {
		name: "changes nothing after an error",
		script: `
umask 022; cat /second.rc >/dev/rc/a.rc; printf 'on property:t.a=1\n setprop t.b new\n strat x' >/dev/rc/b.rc
initctl reload 2>&1; echo status $?; initctl reload --json 2>/dev/null | grep applied
setprop t.a 1; getprop init.svc.drop; field change restarts`,
		want: `
/dev/rc/b.rc:3: error: unknown command "strat"
initctl: the rc files have errors, so nothing was changed
status 1
  "applied": false,
running
0`,
	}, {
		name: "restarts what has changed, and stops what is gone",
		script: `
sed -i /strat/d /dev/rc/b.rc; initctl reload; state drop stopped; await 'test $(field change restarts) = 1'
test $(field keep pid) = $(cat /dev/kept) && echo kept; tr '\0' ' ' </proc/$(field change pid)/cmdline; echo .
start drop 2>/dev/null || initctl status drop 2>&1`,
		want: "changed change\nremoved drop\nkept\n/bin/sleep 2000 .\ninitctl: there is no service \"drop\"",
	}, {
		name:   "applies new actions to later events",
		script: "getprop t.b unset; setprop t.a 1; is t.b new; await 'initctl actions | grep b.rc.*ran' | tr -s ' '",
		want:   "unset\n/dev/rc/b.rc:1 property:t.a=1 1 ran",
	}, {
		name:   "says nothing if nothing is new",
		script: "initctl reload",
	}}.inContainer(t, "/first.rc", `
service keep /bin/sleep 1000
    socket k stream 600
service change /bin/sleep 1000
service drop /bin/sleep 1000
service idle /bin/true
    class never
`, "/second.rc", `
service change /bin/sleep 2000
service keep /bin/sleep 1000
    socket k stream 600
service idle /bin/true
    class never
`)
}

func TestReports(t *testing.T) {
	t.Parallel()
	r := container(t, `
await 'initctl log job | grep -q hello'
initctl --json status job; initctl status --json; initctl log job --json; initctl blame --json; initctl chart
initctl status | grep ^job | tr -s ' '; initctl blame | grep -c 'exec_start job'
for args in '' log 'log nosuch'; do initctl $args 2>/dev/null; echo $?; done`, system(t, `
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
	if job.State != "stopped" || job.LastExit != "exited with status 4" || len(job.Events) != 2 {
		t.Errorf("the status of the job is %+v", job)
	}
	if len(all) < 2 || log.Output != "hello\n" {
		t.Errorf("the services are %+v, and the log is %+v", all, log)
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
	err := xml.Unmarshal([]byte(r.Stdout[decoder.InputOffset():]), &chart)
	if err != nil || len(chart.Rows) != len(spans) || slow != 2 {
		t.Errorf("%d rows for %d spans, %d of them the job's: %v", len(chart.Rows), len(spans), slow, err)
	}
	rig.Contains(t, r.Stdout, "</svg>\njob stopped - - 0 exited with status 4\n1\n2\n2\n1\n")
	lacks(t, r.Stdout, "secret")
}

func TestCallersAreCheckedByUID(t *testing.T) {
	t.Parallel()
	container(t, `
for s in user system stall; do start $s; await "initctl log $s | grep ."; done
probe request "$(printf %300s)"; probe request 'erase all'
initctl status stall | head -n 1 | tr -s ' '`, withProbe(t, system(t, `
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
