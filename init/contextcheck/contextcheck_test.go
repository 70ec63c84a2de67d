package contextcheck

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/internal/testenv/testpolicy"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

func TestInitAndTheHostAgree(t *testing.T) {
	p, err := policydb.Load(testpolicy.Compile(t, 33, true))
	if err != nil {
		t.Fatal(err)
	}
	checks := map[string]func(*policydb.Policy, ...textfile.File) textfile.Problems{
		"file_contexts": Files, "property_contexts": Properties, "seapp_contexts": Apps,
	}
	for _, c := range []struct {
		name, line, want string
		syntax           bool
	}{
		{name: "file_contexts", line: "/a u:object_r:journal_file:s0"},
		{name: "file_contexts", line: "/a <<none>>"},
		{name: "file_contexts", line: "/a u:object_r:log_file:s0:c99", want: "no category c99"},
		{name: "file_contexts", line: "/a u:object_r:web:s0", want: "lacks the attribute file_type"},
		{name: "file_contexts", line: "/a -x u:object_r:log_file:s0", want: "-x", syntax: true},
		{name: "property_contexts", line: "a. u:object_r:web_prop:s0"},
		{name: "property_contexts", line: "a. u:object_r:gone_prop:s0", want: "no type gone_prop"},
		{name: "property_contexts", line: "a u:object_r:web_prop:s0 exakt", want: "exakt", syntax: true},
		{name: "seapp_contexts", line: "user=_app sebool=lockdown domain=app type=app_data_file level=s0:c1"},
		{
			name: "seapp_contexts", line: "user=_app domain=app type=web_file",
			want: "lacks the attribute app_data_file_type",
		},
		{name: "seapp_contexts", line: "usr=_app domain=app", want: "usr", syntax: true},
	} {
		file := textfile.File{Name: "f", Text: "\n" + c.line + "\n"}
		got := checks[c.name](p, file).Error()
		if (got == "") != (c.want == "") || got != "" &&
			(!strings.HasPrefix(got, "f:2: error: ") || !strings.Contains(got, c.want)) {
			t.Errorf("%s: got %q, want %q", c.line, got, c.want)
		}
		if reviewed := Review(p, c.name, file).Error(); reviewed != got {
			t.Errorf("%s: Review gave %q instead", c.line, reviewed)
		}
		if alone := Review(nil, c.name, file); (alone != nil) != c.syntax {
			t.Errorf("%s: without a policy: %v", c.line, alone)
		}
	}
}

func TestTheCorpusHasNoError(t *testing.T) {
	for _, path := range append(corpus.Glob(t, "*/*_contexts"), corpus.Glob(t, "*/mac_permissions.xml")...) {
		file, err := textfile.Read(path)
		if err == nil {
			err = Review(nil, filepath.Base(path), file).Err()
		}
		if err != nil {
			t.Error(err)
		}
	}
}
