package rc

import (
	"encoding/binary"
	"math"
	"strings"
	"syscall"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/textfile"
)

func unset(string) string { return "" }

const sample = `import /a.rc
# a comment
on boot && property:a=1 && \
   property:b=""
    write /x "two words"
    mkdir /d 0700 system system

service s /bin/s ${a:-b} \
        last
    class main late
    user system
    group system inet
    capabilities NET_ADMIN BPF
    seclabel u:r:s:s0
    socket a/b stream+passcred+listen 0660 root shell u:r:x:s0
    file /dev/null w
    rlimit nofile 10 unlimited
    priority -5
    ioprio be 2
    oom_score_adjust -100
    namespace pid
    enter_namespace net /n
    console ttyS1
    critical window=${w:-10} target=recovery
    onrestart restart t
    restart_period 60
    timeout_period 7
    gentle_kill
    memcg.limit_in_bytes 8589934592
    memcg.soft_limit_in_bytes 4096
    memcg.limit_percent 5
    memcg.limit_property p
    setenv A b
    shutdown critical
    reboot_on_failure reboot,x
    writepid /p /q
    disabled
    override
    notify
    sigstop
    stop_timeout 30 QUIT
`

func TestParse(t *testing.T) {
	got, problems := Parse(decode(t, sample), unset)
	if len(problems) > 0 {
		t.Fatal(problems)
	}
	at := func(line int) textfile.Pos { return textfile.Pos{File: "f", Line: line} }
	want := &File{
		Imports: []Import{{at(1), "/a.rc"}},
		Actions: []*Action{{at(3), "boot", []Condition{{"a", "1"}, {"b", ""}}, []Command{
			{at(5), "write", []string{"/x", "two words"}},
			{at(6), "mkdir", []string{"/d", "0700", "system", "system"}},
		}}},
		Services: []*Service{{
			Pos: at(8), Name: "s", Args: []string{"/bin/s", "${a:-b}", "last"}, Classes: []string{"main", "late"},
			User: "system", Groups: []string{"system", "inet"}, Seclabel: "u:r:s:s0",
			Capabilities: new(uint64(1<<12 | 1<<39)),
			Sockets:      []Socket{{at(15), "a/b", "stream", true, true, 0o660, "root", "shell", "u:r:x:s0"}},
			Files:        []OpenFile{{"/dev/null", false, true}}, Rlimits: []Rlimit{{7, 10, math.MaxUint64}},
			Priority: new(-5), IOPriority: 2<<13 | 2, OOMScore: new(-100),
			PIDNamespace: true, MountNamespace: true, NetNamespace: "/n", Console: "/dev/ttyS1",
			Critical: &Critical{10 * time.Minute, "recovery"}, OnRestart: []Command{{at(25), "restart", []string{"t"}}},
			RestartPeriod: time.Minute, Timeout: 7 * time.Second, GentleKill: true,
			Stop: &Stop{syscall.SIGQUIT, 30 * time.Second}, Memory: Memory{8 << 30, 4096, 5, "p"},
			Env: []string{"A=b"}, ShutdownCritical: true, RebootOnFailure: "reboot,x", PIDFiles: []string{"/p", "/q"},
			Disabled: true, Override: true, Notify: true, Sigstop: true,
		}},
	}
	if diff := cmp.Diff(want, got, cmpopts.IgnoreFields(Service{}, "Lines")); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(sample)) {
		wide = binary.LittleEndian.AppendUint16(wide, unit)
	}
	want, _ := Parse(decode(t, sample), unset)
	for name, text := range map[string]string{
		"CRLF":             strings.ReplaceAll(sample, "\n", "\r\n"),
		"byte-order mark":  "\ufeff" + sample,
		"UTF-16":           string(wide),
		"no final newline": strings.TrimSuffix(sample, "\n"),
		"tabs":             strings.ReplaceAll(sample, "    ", "\t"),
		"trailing spaces":  strings.ReplaceAll(sample, "\n", "  \n"),
		"Chinese":          strings.Replace(sample, "a comment", "注释　“好”", 1),
		"Latin-1":          strings.Replace(sample, "a comment", "caf\xe9\xa0", 1),
	} {
		got, problems := Parse(decode(t, text), unset)
		if diff := cmp.Diff(want, got); diff != "" || len(problems) > 0 {
			t.Errorf("%s: %v\n%s", name, problems, diff)
		}
	}
}

func TestBadLines(t *testing.T) {
	const on, service = "on boot\n", "service s /s\n"
	for text, want := range map[string]string{
		"\nstart x":                           "outside any section",
		"\non":                                "usage: on",
		"\non a b":                            "usage: on",
		"\non a && && && b":                   "usage: on",
		"\non a && b":                         "at most one event",
		"\non property:a":                     "property:NAME=VALUE",
		"\non propery:a=1":                    "neither an event",
		"\non property:a=1 && property:a=2":   "twice",
		"\nimport a b":                        "usage: import",
		"\nservice s":                         "usage: service",
		"\nservice a..b /s":                   "bad service name",
		"\nservice s /s $?":                   "stray $",
		on + "strat x":                        `unknown command "strat"`,
		on + "oneshot":                        "is a service option",
		on + "chmod 644":                      "usage: chmod MODE PATH",
		on + "chmod 999 /x":                   "not an octal number",
		on + "mkdir /x 0700 a b c":            "follows the group",
		on + "write /x ${a":                   "never closed",
		on + "exec - root --":                 "no program",
		on + "setrlimit nofile 2 1":           "above the hard limit",
		on + "restart --now x":                "--only-if-running",
		on + "restart ${flag} x":              "--only-if-running",
		on + "load_persist_props now":         "takes no arguments",
		service + "start x":                   "is a command",
		service + "onrestart strat x":         "unknown command",
		service + "priority 20":               "from -20 to 19",
		service + "socket ../x stream 0600":   "inside /dev/socket",
		service + "socket x stream+fast 0600": "passcred or listen",
		service + "restart_period 1e99":       "whole number",
		service + "stop_timeout -1":           "whole number",
		service + "stop_timeout 5 TREM":       "not a signal",
		service + "stop_timeout 5 65":         "not a signal",
		service + "critical soon":             "window=MINUTES",
	} {
		f, problems := Parse(decode(t, text+"\non last\nstart x"), unset)
		oneError := len(problems) == 1 && problems.Err() != nil
		if !oneError || problems[0].Line != 2 || !strings.Contains(problems[0].Message, want) {
			t.Errorf("%q: got %v, want one error on line 2 with %q", text, problems, want)
		}
		for _, a := range f.Actions {
			if (len(a.Commands) == 1) != (a.Event == "last") {
				t.Errorf("%q: action %s has the commands %v", text, a.Event, a.Commands)
			}
		}
	}
}

func TestBadHeadingKeepsItsLinesFromTheSectionBefore(t *testing.T) {
	for _, heading := range []string{"service b", "service\u00a0b /b", "\u00a0service b /b", `service b "/b`} {
		f, problems := Parse(decode(t, "service a /a\nuser system\n"+heading+"\nuser root"), unset)
		if len(problems) != 1 || len(f.Services) != 1 || f.Services[0].User != "system" {
			t.Errorf("%q: %v, %+v", heading, problems, f.Services)
		}
	}
}

func TestBadConfinementBreaksTheService(t *testing.T) {
	for line, broken := range map[string]bool{
		"user a b": true, `user ""`: true, "user\u00a0a": true, "\u00a0\u00a0user a": true, `seclabel "u`: true,
		"capabilities NET_ADMN": true, "namespace net": true, "priority high": false, "colour red": false,
	} {
		if f, _ := Parse(decode(t, "service s /s\n"+line), unset); (f.Services[0].Broken != "") != broken {
			t.Errorf("%q: Broken is %q", line, f.Services[0].Broken)
		}
	}
}

func TestAndroidOnlyWordsAreNotes(t *testing.T) {
	const text = "on a\ninit_user0\nmkdir /d 0700 encryption=Require\nservice s /s\nkeycodes 1"
	f, problems := Parse(decode(t, text), unset)
	want := `f:2: note: init_user0 is skipped: it is only for Android (file encryption)
f:3: note: mkdir's encryption=Require is skipped: it is only for Android (file encryption)
f:5: note: keycodes is skipped: it is only for Android (keychords)`
	if c := f.Actions[0].Commands; problems.Error() != want || len(c) != 1 || len(c[0].Args) != 2 {
		t.Errorf("%v\n%v", problems, c)
	}
}

func TestOldPropertyReference(t *testing.T) {
	f, problems := Parse(decode(t, "on a\nwrite /$$x id=$ro.serialno"), unset)
	args := f.Actions[0].Commands[0].Args
	oneWarning := len(problems) == 1 && problems.Err() == nil
	if !oneWarning || args[0] != "/$$x" || args[1] != "id=${ro.serialno}" {
		t.Errorf("%q, %v", args, problems)
	}
}

func TestCorpus(t *testing.T) {
	for _, path := range corpus.Glob(t, "*/init*.rc") {
		text, err := textfile.Read(path)
		if err != nil {
			t.Fatal(err)
		}
		f, problems := Parse(text, unset)
		sections := strings.Count("\n"+text.Text, "\non ") + strings.Count("\n"+text.Text, "\nservice ")
		if got := len(f.Actions) + len(f.Services); problems.Err() != nil || got != sections {
			t.Errorf("%s: %d of %d sections\n%v", path, got, sections, problems.Err())
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Add("on a\n exec - a b -- \"c\\\n")
	f.Fuzz(func(t *testing.T, data string) {
		text, err := textfile.Decode("f", []byte(data))
		if err != nil {
			return
		}
		file, problems := Parse(text, unset)
		for _, p := range problems {
			if p.Line < 1 || p.Line > strings.Count(text.Text, "\n") {
				t.Errorf("%v is outside the file", p)
			}
		}
		for _, a := range file.Actions {
			for _, c := range a.Commands {
				if k, ok := commands[c.Name]; !ok || k.Skipped != "" || k.checkCount(c.Args) != nil {
					t.Errorf("%v would reach init", c)
				}
			}
		}
	})
}
