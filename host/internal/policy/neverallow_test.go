package policy

import (
	"strings"
	"testing"
)

// The check itself is proved in package te. These are the ways around it, on which no breach may be lost.
func TestNeverallows(t *testing.T) {
	const sealed = "attribute sealed;\nexpandattribute sealed true;\nneverallow sealed notes:file read;\n"
	for name, c := range map[string]struct {
		files files
		want  []string // a part of each line of the findings
	}{
		"each guilty line, and no other": {
			files{"z.te": "allow init secret:file read;\nallow init secret:file write;\n" +
				"bool b false;\nif (b) { allow domain file_type:file write; }\ndontaudit init secret:file write;"},
			[]string{"z.te:2: error: the neverallow at", "z.te:4: error: the neverallow at"}},
		"only the allowxperm with the number": {
			files{"z.te": "neverallowxperm init notes:file ioctl 0x10;\nallow init notes:file ioctl;\n" +
				"allowxperm init notes:file ioctl 0x11;\nallowxperm domain notes:file ioctl { 0x1-0x10 };"},
			[]string{"z.te:4: error: the neverallowxperm at"}},
		"self among other targets": {
			files{"z.te": "neverallow init { self notes }:file read;"},
			[]string{"init.te:5: error: the neverallow at"}},
		"upper case": {files{"z.te": "NEVERALLOW init notes:file read;"}, []string{"init.te:5: error: the never"}},
		"an unknown type": {
			files{"z.te": "neverallow init nosuch:file read;"}, []string{"z.te:1: error: unknown type"}},
		"an unknown permission": {
			files{"z.te": "neverallow init notes:file raed;"}, []string{"z.te:1: error: permission raed"}},
		"no semicolon": {
			files{"z.te": "neverallow init notes:file write\nallow init notes:file read;"},
			[]string{"z.te:1: error: syntax error"}},
		"under a condition": {
			files{"z.te": "bool b true;\nif (b) { neverallow init notes:file write; }"},
			[]string{"z.te:2: error: syntax error"}},
		"an optional block that does not count": {
			files{"z.te": "optional { require { type nosuch; } neverallow init notes:file read; }"}, nil},
		"an optional block that counts": {
			files{"z.te": "optional { require { type notes; }\nallow init secret:file write; }"},
			[]string{"z.te:2: error: the neverallow at"}},
		"typebounds, beside a module": {
			files{"z.te": "type parent;\ntypebounds parent init;", "modules/a.cil": "(type a)"},
			[]string{"init.te:5: error: typebounds limits init"}},
		"a name that is bounded by its dot, beside a module": {
			files{"z.te": "type init.child;\nallow init.child notes:file write;", "modules/a.cil": "(type a)"},
			[]string{"z.te:2: error: typebounds limits init.child"}},
		"a module's typebounds": {
			files{"modules/a.cil": "(type a)\n(typebounds init a)\n(allow a notes (file (write)))"},
			[]string{"a.cil:3: error: Child type a exceeds bounds of parent init"}},
		"a module's neverallow": {
			files{"modules/a.cil": "\n(neverallow domain notes (file (read)))"},
			[]string{"a.cil:2 forbids: allow init notes:file { read };"}},
		"a module's neverallow in a block": {
			files{"modules/a.cil": "(block b\n(neverallow domain notes (file (read))))"},
			[]string{"a.cil:2: error: a rule of the base policy breaks this neverallow"}},
		"a module's rule in a block": {
			files{"modules/a.cil": "(block b\n(allow init secret (file (write))))"},
			[]string{"a.cil:2: error: the neverallow at"}},
		"a module's type": {
			files{"modules/a.cil": "(type a)\n(typeattributeset domain (a))\n(allow a secret (file (write)))"},
			[]string{"a.cil:3: error: the neverallow at"}},
		"a module adds to an expanded attribute": {
			files{"z.te": sealed, "modules/a.cil": "(typeattributeset sealed (domain))"},
			[]string{"init.te:5: error: the neverallow at"}},
		"a module's macro does": {
			files{"z.te": sealed, "modules/a.cil": "(macro m ((type t)) (typeattributeset sealed t))(call m (init))"},
			[]string{"z.te:3: error: a rule of the base policy breaks this neverallow"}},
		"an attribute of a block does": {
			files{"z.te": sealed, "modules/a.cil": "(block b (typeattribute a) (typeattributeset a (init)))\n" +
				"(typeattributeset sealed (b.a))"},
			[]string{"z.te:3: error: a rule of the base policy breaks this neverallow"}},
		"a module's call does": {
			files{"z.te": sealed, "modules/a.cil": "(macro m ((type t)) (typeattributeset t init))(call m (sealed))"},
			[]string{"z.te:3: error: a rule of the base policy breaks this neverallow"}},
	} {
		t.Run(name, func(t *testing.T) {
			o := options(t, c.files)
			o.NoContexts, o.ImageOnly = true, true
			got := strings.FieldsFunc(findings(t, o), func(r rune) bool { return r == '\n' })
			if len(got) != len(c.want) {
				t.Fatalf("got %q, want %q", got, c.want)
			}
			for i, want := range c.want {
				if !strings.Contains(got[i], want) {
					t.Errorf("got %s, want %s", got[i], want)
				}
			}
		})
	}
}
