package ship_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/test/internal/rig"
)

const maxColumns = 120

// No linter finds a hidden assignment, and none spares the expected output in a raw string.
func TestTheCodeIsPlain(t *testing.T) {
	t.Parallel()
	checkout := corpus.Checkout(t)
	for name := range strings.FieldsSeq(run(t, checkout, nil, "git", "ls-files", "*.go")) {
		text, files := rig.Read(t, filepath.Join(checkout, name)), token.NewFileSet()
		file, err := parser.ParseFile(files, name, text, 0)
		if err != nil {
			t.Fatal(err)
		}
		inString := map[int]bool{}
		for node := range ast.Preorder(file) {
			if hidesAssignment(node) {
				t.Errorf("%s: give the assignment a line of its own", files.Position(node.Pos()))
			}
			if _, isLiteral := node.(*ast.BasicLit); isLiteral {
				for line := files.Position(node.Pos()).Line + 1; line <= files.Position(node.End()).Line; line++ {
					inString[line] = true
				}
			}
		}
		for i, line := range strings.Split(text, "\n") {
			columns := utf8.RuneCountInString(strings.ReplaceAll(line, "\t", "    "))
			if columns > maxColumns && !inString[i+1] {
				t.Errorf("%s:%d: the line has %d columns, and the limit is %d", name, i+1, columns, maxColumns)
			}
		}
	}
}

// hidesAssignment reports whether an if or a switch starts with a statement other than a declaration.
func hidesAssignment(node ast.Node) bool {
	var first ast.Stmt
	switch node := node.(type) {
	case *ast.IfStmt:
		first = node.Init
	case *ast.SwitchStmt:
		first = node.Init
	}
	assignment, ok := first.(*ast.AssignStmt)
	return first != nil && (!ok || assignment.Tok != token.DEFINE)
}
