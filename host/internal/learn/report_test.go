package learn

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/proto/initctl"
	"github.com/seinit/seinit/internal/testenv/must"
)

func TestWhatAProofNeeds(t *testing.T) {
	l := newLearner(t, map[string]string{rcFile: services}, Options{})
	must.Do(t, l.prepare(t.Context()))
	l.failedAnyway = []string{"b"}
	const bad = "exited with status 1"
	for name, c := range map[string]struct {
		status  initctl.Status
		failure error
		record  string
		want    string // a part of the error, or else of the notes
	}{
		"all is well":         {status: initctl.Status{Name: "a", PID: 9, LastExit: bad}, want: "<nil>"},
		"a service never ran": {want: "<nil> [service a never ran"},
		"a failure that is not the policy's": {
			status: initctl.Status{Name: "b", State: "restarting", LastExit: bad}, want: "service b was not well",
		},
		"a failure that is": {
			status: initctl.Status{Name: "keys", State: "stopped", LastExit: bad},
			want:   "the proof failed: service keys failed, with no denial",
		},
		"a failed script": {failure: errors.New("status 3"), want: "the proof failed: status 3"},
		"a denial":        {record: denied, want: "a was denied { read } on proc:file"},
		"a denial in a domain that the user has made permissive": {
			record: strings.Replace(denied, "permissive=0", "permissive=1", 1), want: "there were denials",
		},
	} {
		x := &exercise{services: l.services(), recording: newRecording(l.system.policy, func() {}), failure: c.failure}
		x.statuses = []initctl.Status{c.status}
		x.add(c.record)
		got := fmt.Sprint(l.verdict(x))
		if got == "<nil>" {
			got = fmt.Sprint(got, " ", x.notes())
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}
