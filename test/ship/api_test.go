package ship_test

import (
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
)

// publicPackages returns the import paths that another module can use.
func publicPackages(t *testing.T) []string {
	t.Helper()
	var public []string
	for path, name := range list(t, `{{if .GoFiles}}{{.Name}}{{else}}main{{end}}`, "./...") {
		if name[0] != "main" && !isInternal(path) {
			public = append(public, strings.TrimSuffix(modulePath+path, "/."))
		}
	}
	slices.Sort(public)
	return public
}

func isInternal(path string) bool { return slices.Contains(strings.Split(path, "/"), "internal") }

func TestNoExportedDeclarationNamesAnInternalType(t *testing.T) {
	t.Parallel()
	public := publicPackages(t)
	compiled := list(t, "{{.Export}}", append([]string{"-export", "-trimpath"}, public...)...)
	imports := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(strings.Join(compiled[shortName(path)], " "))
	})
	for _, path := range public {
		pkg, err := imports.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, object := range exported(pkg) {
			named := map[string]bool{}
			// The qualifier is asked about the package of every type that is printed.
			types.TypeString(object.typ, func(p *types.Package) string {
				named[p.Path()] = true
				return ""
			})
			for _, other := range slices.Sorted(maps.Keys(named)) {
				if isInternal(other) {
					t.Errorf("%s.%s names a type of %s", path, object.name, other)
				}
			}
		}
	}
}

type declaration struct {
	name string
	typ  types.Type
}

// exported lists the exported names of a package, with the exported fields and methods of its types.
func exported(pkg *types.Package) []declaration {
	var all []declaration
	for _, name := range pkg.Scope().Names() {
		object := pkg.Scope().Lookup(name)
		if !object.Exported() {
			continue
		}
		typ := types.Unalias(object.Type())
		all = append(all, declaration{name, typ})
		if _, isType := object.(*types.TypeName); !isType {
			continue
		}
		for method := range types.NewMethodSet(types.NewPointer(typ)).Methods() {
			if method.Obj().Exported() {
				all = append(all, declaration{name + "." + method.Obj().Name(), method.Type()})
			}
		}
		structure, isStruct := typ.Underlying().(*types.Struct)
		if !isStruct {
			all = append(all, declaration{name, typ.Underlying()})
			continue
		}
		for field := range structure.Fields() {
			if field.Exported() {
				all = append(all, declaration{name + "." + field.Name(), field.Type()})
			}
		}
	}
	return all
}
