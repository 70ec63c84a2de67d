package ship_test

import (
	"fmt"
	"go/doc"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/test/internal/rig"
)

// onTarget stands in place of "Output:" in an example that needs a running system, so that go test does not run it.
const onTarget = "// On the default system it prints:"

// A goExample is one function of a public package's example_test.go.
type goExample struct {
	pkg, function, output string
	needsSystem           bool
}

func (e goExample) name() string { return e.pkg + ":" + e.function }

// outsideProgram builds every example in another module. The program runs the one that its argument names,
// and otherwise that of init.
func outsideProgram(t *testing.T) (program string, examples []goExample) {
	t.Helper()
	checkout, dir := corpus.Checkout(t), t.TempDir()
	var imports, cases string
	for i, path := range publicPackages(t) {
		pkg, alias := shortName(path), fmt.Sprint("p", i)
		source := rig.Read(t, filepath.Join(checkout, pkg, "example_test.go"))
		source = regexp.MustCompile(`(?m)^package \w+_test$`).ReplaceAllString(source, "package "+alias)
		rig.Write(t, filepath.Join(dir, alias, "example.go"), source)
		imports += fmt.Sprintf("import %q\n", "example.com/user/"+alias)
		for _, e := range examplesIn(t, pkg, source) {
			if pkg == "init" {
				cases += fmt.Sprintf("default: %s.%s()\n", alias, e.function)
				continue
			}
			if e.output == "" {
				t.Errorf("%s does not say what it prints", e.name())
			}
			cases += fmt.Sprintf("case %q: %s.%s()\n", e.name(), alias, e.function)
			examples = append(examples, e)
		}
	}
	const main = "package main\nimport \"os\"\n%s\nfunc main() {\nswitch os.Args[len(os.Args)-1] {\n%s}\n}\n"
	rig.Write(t, dir+"/main.go", fmt.Sprintf(main, imports, cases))
	rig.Write(t, dir+"/go.sum", rig.Read(t, checkout+"/go.sum"))
	rig.Write(t, dir+"/go.mod", rig.Read(t, checkout+"/go.mod"))
	run(t, dir, nil, "go", "mod", "edit", "-module=example.com/user",
		"-require="+module+"@v0.0.0", "-replace="+module+"="+checkout)
	run(t, dir, []string{"CGO_ENABLED=0", "GOPROXY=off"}, "go", "build", "-trimpath", "-ldflags=-s -w", "-o", "user")
	return dir + "/user", examples
}

func examplesIn(t *testing.T, pkg, source string) []goExample {
	t.Helper()
	text := strings.ReplaceAll(source, onTarget, "// Output:")
	file, err := parser.ParseFile(token.NewFileSet(), pkg, text, parser.ParseComments)
	if err != nil {
		t.Fatal(err)
	}
	// The tests of the property client run its examples against a service of their own.
	needsSystem := text != source || pkg == "property"
	var all []goExample
	for _, e := range doc.Examples(file) {
		all = append(all, goExample{pkg, "Example" + e.Name, e.Output, needsSystem})
	}
	if len(all) == 0 {
		t.Errorf("%s has no example", pkg)
	}
	return all
}

func TestAnotherModuleRunsEveryExample(t *testing.T) {
	t.Parallel()
	program, examples := outsideProgram(t)
	var script, want string
	for _, e := range examples {
		if e.needsSystem {
			script += fmt.Sprintf("echo == %s; /system/bin/user %[1]s\n", e.name())
			want += "== " + e.name() + "\n" + e.output
			continue
		}
		t.Run(e.name(), func(t *testing.T) {
			if got := run(t, os.TempDir(), nil, program, e.name()); got != strings.TrimSpace(e.output) {
				t.Errorf("it prints:\n%s\nand should print:\n%s", got, e.output)
			}
		})
	}
	t.Run("on the default system", func(t *testing.T) {
		system, apk := rig.System(t, nil), filepath.Join(t.TempDir(), "hello.apk")
		source := filepath.Join(corpus.Checkout(t), "examples", "mechanisms", "app")
		rig.Seinit(t, "app", "pack", source, "--system", system, "--key", "mine", "-o", apk).OK(t)
		script := "cp /hello.apk /data/local/tmp\n" + script
		r := rig.Guest(t, script, system, "--add", program+":/system/bin/user", "--add", apk+":/hello.apk")
		r.WantSections(t, want)
	})
	t.Run("as init", func(t *testing.T) {
		const script = "getprop sys.boot_completed; grep -c -m 1 example.com/user /proc/1/exe"
		rig.Container(t, script, "--add", program+":/init").Want(t, "1\n1")
	})
}
