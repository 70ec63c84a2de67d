package policy

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/textfile"
)

func TestMistakesPointAtTheirLine(t *testing.T) {
	good := options(t, nil)
	before := build(t, good)
	for _, c := range []struct{ file, text, want string }{
		{"z.te", "type a, domain\n\n# next\nallow a self:file read;",
			"z.te:1: error: syntax error: this statement lacks its closing ;"},
		{"z.te", "\nallow init self:file read", "z.te:2: error: syntax error: this statement lacks its closing ;"},
		{"z.te", "allow init self file read;", "z.te:1: error: syntax error at 'file' in: allow init self file read;"},
		{"z.te", "\nraeds(init, notes)", "z.te:2: error: syntax error: there is no macro raeds"},
		{"z.te", "allow init\n  nosuch\n  :file read;", "z.te:2: error: unknown type nosuch"},
		{"z.te", "\nreads(init, nosuch)\n\n", "z.te:2: error: unknown type nosuch"},
		{"z.te", "debug(`\n allow init self:file read;\n\n allow init self:file raed;\n')\n\n",
			"z.te:4: error: permission raed is not defined for class file"},
		{"z.te", "debug(`\n\n\n  reads(init, nosuch)\n reads(init, notes)\n')", "z.te:4: error: unknown type nosuch"},
		{"z.te", "debug(`\n debug(`\n reads(init, notes)\n reads(init, nosuch)')')",
			"z.te:4: error: unknown type nosuch"},
		{"z.te", "define(`own', `\n reads(init, $1)\n')\ndebug(`\n own(nosuch)\n')",
			"z.te:5: error: unknown type nosuch"},
		{"z.te", "\ntype notes;\nattribute init;",
			"z.te:2: error: notes is declared twice: the first declaration is at base/init.te:3\n" +
				"device/z.te:3: error: init is declared twice: the first declaration is at base/init.te:1"},
		{"z.te", "typealias init alias { a notes };",
			"z.te:1: error: notes is declared twice: the first declaration is at base/init.te:3"},
		{"z.te", "bool b true;\nbool b false;",
			"z.te:2: error: b is declared twice: the first declaration is at device/z.te:1"},
		{"genfs_contexts", "genfscon proc /a u:object_r:notes:s0\ngenfscon proc /a u:object_r:secret:s0",
			"genfs_contexts:2: error: proc /a is labelled twice: the first label is at device/genfs_contexts:1"},
		{"file_contexts", "ifelse(a, a, `\n/a <<none>>\n/b u:object_r:nosuch:s0\n')",
			"file_contexts:3: error: invalid context u:object_r:nosuch:s0: the policy has no type nosuch"},
		{"a ü\".te", "\n\ntype a, nosuch;", "a ü\".te:3: error: attribute nosuch is not declared"},
		{"z.te", "\nreads(init, `notes)\n\n", "z.te:2: error: m4: a quote opened here with ` is never closed with '"},
		{"z.te", "\nreads(init, notes\n\n", "z.te:2: error: m4: the ( of a macro call here is never closed"},
		{"z.te", "\nallow init\u00a0notes:file read;",
			"z.te:2: error: no-break space (U+00A0), perhaps pasted from a web page: replace it with a plain space"},
		{"z.te", "\n\x00", "z.te:2: error: NUL byte: this is not a text file"},
		{"z.te", "esyscmd(`echo')", "z.te:1: error: syntax error: there is no macro esyscmd"},
		{"z.te", "define(`f', `f(f)')\nf\n", "z.te:2: error: m4: a macro used here calls itself without end"},
		{"z.te", "define(`f', `f " + strings.Repeat("x", 100000) + "')\nf\n",
			"z.te: error: m4 reached its limit of 256 MiB of memory; a macro used here may call itself without end"},

		{"z.te", "allow init secret:file read;\nallow init notes:file write;\n" +
			"allow domain { file_type -notes }\n:file *;",
			"z.te:3: error: the neverallow at base/init.te:6 forbids: allow init secret:file { write };"},
		{"z.te", "typealias secret alias hidden;\n\nallow init hidden:file ~read;",
			"z.te:3: error: the neverallow at base/init.te:6 forbids: allow init secret:file { write };"},
		{"z.te", "neverallowxperm init notes:file ioctl 0x10;\nallow init notes:file ioctl;\n" +
			"allowxperm init notes:file ioctl 0x10;",
			"z.te:3: error: the neverallowxperm at device/z.te:1 forbids: allowxperm init notes:file ioctl { 0x10 };"},
		{"z.te", "type_transition init notes:file secret;\ntype_transition domain notes:file notes;",
			"z.te:1: error: the transitions for init notes:file conflict: one gives secret, another notes\n" +
				"device/z.te:2: error: the transitions for init notes:file conflict: one gives secret, another notes"},
		{"z.te", "type kid, domain;\ntypebounds init kid;\nreads(kid, secret)",
			"z.te:3: error: typebounds limits kid to what init may do, which forbids: allow kid secret:file { read };"},

		{"file_contexts", "\n/a u:object_r:nosuch:s0\n/b <<none>>\n/c u:object_r:a_prop:s0",
			"file_contexts:2: error: invalid context u:object_r:nosuch:s0: the policy has no type nosuch\n" +
				"device/file_contexts:4: error: type a_prop cannot be used here: " +
				"it lacks the attribute file_type or dev_type or fs_type"},
		{"property_contexts", "define(`two', `a. u:object_r:a_prop:s0\nb. u:object_r:a_prop:s0')\ntwo\n" +
			"c. u:object_r:notes:s0",
			"property_contexts:4: error: type notes cannot be used here: it lacks the attribute property_type"},
		{"seapp_contexts", "user=a domain=notes\nuser=b domain=init type=nosuch\nuser=c sebool=on domain=init\n" +
			"user=d domain=init level=s0:c9",
			"seapp_contexts:1: error: invalid context u:r:notes:s0: role r may not have type notes\n" +
				"device/seapp_contexts:2: error: invalid context u:object_r:nosuch:s0: " +
				"the policy has no type nosuch\n" +
				"device/seapp_contexts:3: error: the policy has no boolean on\n" +
				"device/seapp_contexts:4: error: invalid context u:r:init:s0:c9: the policy has no category c9"},

		{"modules/a.cil", "\n(allow init nosuch (file (read)))",
			"modules/a.cil:2: error: Failed to resolve allow statement: it uses a name that nothing declares"},
		{"modules/a.cil", "\n(type init)", "modules/a.cil:2: error: Re-declaration of type init: Bad type declaration"},
		{"modules/a.cil", "(type a)\n(alow a)", "modules/a.cil:2: error: CIL has no statement alow"},
		{"modules/a.cil", "\n(allow init secret (file (write)))",
			"modules/a.cil:2: error: the neverallow at base/init.te:6 forbids: allow init secret:file { write };"},
	} {
		o := options(t, files{c.file: c.text})
		o.Out = good.Out
		var problems textfile.Problems
		problems.Add(textfile.Pos{}, loadAndWrite(wait.Context(t), o))
		if got := strings.ReplaceAll(problems.Error(), filepath.Dir(o.Sources[0])+"/", ""); got != "device/"+c.want {
			t.Errorf("%.100q:\n got %s\nwant device/%s", c.text, got, c.want)
		}
		if !maps.Equal(before, outputs(t, good.Out)) {
			t.Fatalf("%.100q: the earlier output was changed", c.text)
		}
	}
}

func TestBothLinesOfAClashAreTheUsers(t *testing.T) {
	o := options(t, files{"property_contexts": "\n\n* u:object_r:other:s0\n"})
	err := loadAndWrite(wait.Context(t), o)
	if err == nil || !strings.Contains(err.Error(), "device/property_contexts:3: ") ||
		!strings.Contains(err.Error(), "base/property_contexts:1") {
		t.Errorf("got %v", err)
	}
}

func TestABrokenBaseIsTracedWhenModulesAreLinked(t *testing.T) {
	o := options(t, files{"z.te": "\nallow init secret:file write;", "modules/a.cil": "(type a)"})
	if got := findings(t, o); !strings.Contains(got, "device/z.te:2: error: the neverallow at ") {
		t.Errorf("got %s", got)
	}
}

func TestHiddenRulesAreWarnedOf(t *testing.T) {
	o := options(t, files{"file_contexts": "/d/x(/.*)? u:object_r:secret:s0\n/d(/.*)? u:object_r:notes:s0\n"})
	var warnings textfile.Problems
	o.Warn = func(p textfile.Problem) { warnings = append(warnings, p) }
	build(t, o)
	want := "file_contexts:1: warning: /d/x(/.*)? never wins: it is hidden by /d(/.*)? at file_contexts:2"
	if got := strings.ReplaceAll(warnings.Error(), o.Sources[1]+"/", ""); got != want {
		t.Errorf("got %s", got)
	}
}

func TestBuildsThatCannotStart(t *testing.T) {
	for want, change := range map[string]func(*testing.T, *Options){
		"no such file":                      func(_ *testing.T, o *Options) { o.Sources[0] += "x" },
		"is not a folder of policy source":  func(_ *testing.T, o *Options) { o.Sources[0] += "/init.te" },
		"there is no security_classes":      func(t *testing.T, o *Options) { o.Sources[0] = t.TempDir() },
		"would overwrite the context files": func(_ *testing.T, o *Options) { o.Out = o.Sources[0] + "/." },
		"must be in two of the folders":     func(_ *testing.T, o *Options) { o.Replace = []string{"init.te"} },
		"sepolicy is a folder": func(t *testing.T, o *Options) {
			folder(t, o.Out, files{"sepolicy/a.te": ""})
		},
		"m4 is not installed": func(t *testing.T, _ *Options) { t.Setenv("PATH", t.TempDir()) },
		"holds policy source": func(t *testing.T, o *Options) { folder(t, o.Out, files{"init.te": ""}) },
		"a.te: error: file is larger than": func(t *testing.T, o *Options) {
			folder(t, o.Sources[0], files{"a.te": strings.Repeat("\n", textfile.MaxSize+1)})
		},
		"a name is longer than the limit of 255 bytes": func(t *testing.T, o *Options) {
			folder(t, o.Sources[0], files{"a.te": "type " + strings.Repeat("a", 256) + ";"})
		},
		"at most 10000 files": func(t *testing.T, o *Options) {
			for i := range maxFiles {
				if err := os.Link(o.Sources[0]+"/roles", fmt.Sprint(o.Sources[0], "/", i)); err != nil {
					t.Fatal(err)
				}
			}
		},
		"a.te: error: m4 reached its limit of 128 MiB of output": func(t *testing.T, o *Options) {
			folder(t, o.Sources[0], files{"a.te": "define(`f', ``" + strings.Repeat("x", 100000) + "'\nf')f"})
		},
		"a.te: error: not a regular file": func(t *testing.T, o *Options) {
			if err := syscall.Mkfifo(o.Sources[0]+"/a.te", 0o600); err != nil {
				t.Fatal(err)
			}
		},
	} {
		t.Run(want, func(t *testing.T) {
			o := options(t, nil)
			change(t, &o)
			if err := loadAndWrite(wait.Context(t), o); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestAMacroThatSpinsIsStopped(t *testing.T) {
	defer func(limits tool) { m4 = limits }(m4)
	m4.cpuSeconds = 1
	err := loadAndWrite(wait.Context(t), options(t, files{"z.te": "define(`f', `f')f"}))
	if err == nil || !strings.Contains(err.Error(), "z.te: error: m4 reached its limit of 1 s of processor time") {
		t.Errorf("got %v", err)
	}
}

func TestCancellation(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	o := options(t, nil)
	if err := loadAndWrite(ctx, o); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if _, err := os.Stat(o.Out); err == nil {
		t.Error("the output folder was made")
	}
}

// FuzzExplain covers the readers of policy.conf and of the compilers' messages.
func FuzzExplain(f *testing.F) {
	conf := "#line 1 \"1/a.te\"\ntype a alias { b }, c;\n#line 9\nallow { c -d } self:file ~{ read };\n" +
		"neverallow a a:file *;\n"
	f.Add(conf, "ERROR 'syntax error' at token 'allow' on line 4:\n")
	f.Add(conf, "ERROR 'unknown type c' at token ';' on line 4:\n")
	f.Add(conf, "neverallow on line 9 of 1/a.te (or line 5 of policy.conf) violated by allow a a:file { write };\n")
	f.Add(conf,
		"neverallow check failed at base.cil:3 from 1/a.te:2\nallow at 1/a.te.cil:2\nError: Unknown keyword x\n")
	f.Add(conf+"genfscon proc /a -d u:r:a\n", "ERROR 'duplicate declaration of type' at token ';' on line 2:\n")
	f.Fuzz(func(t *testing.T, text, messages string) {
		staged := stagedFiles{"1/a.te": {Name: "a.te", Text: text}}
		e, r := &expansion{text: text, files: staged}, refusal{"tool", messages}
		if explainCheckpolicy(r, e) == nil || explainSecilc(r, staged, e) == nil {
			t.Error("a refusal was lost")
		}
		for _, name := range append(typeUses(text), declarations(text)...) {
			if !strings.HasPrefix(text[name.Offset:], name.Text) {
				t.Errorf("%q is not at %d", name.Text, name.Offset)
			}
		}
		if strings.Count(withXpermKeywords(text), "\n") != strings.Count(text, "\n") {
			t.Error("respelling moved a line")
		}
		if kept := withoutRules(text, "allow"); len(kept) != len(text) {
			t.Errorf("removing rules left %q", kept)
		}
	})
}
