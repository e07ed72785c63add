package main

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const apiFile = "testdata/api.txt"

// Exported names outside internal/ are kept for ever, so each is added on purpose.
func TestPublicNamesMatchTheReference(t *testing.T) {
	got := publicNames(t)
	raw, err := os.ReadFile(apiFile)
	if err != nil {
		t.Fatal(err)
	}
	promised := slices.Collect(strings.Lines(string(raw)))
	for _, line := range promised {
		if !slices.Contains(got, line) {
			t.Errorf("a promised name has changed or gone: %s", line)
		}
	}
	if os.Getenv("UPDATE_DOCS") != "" && !t.Failed() {
		if err := os.WriteFile(apiFile, []byte(strings.Join(got, "")), 0o644); err != nil {
			t.Fatal(err)
		}
		return
	}
	for _, line := range got {
		if !slices.Contains(promised, line) {
			t.Errorf("unexport this, or promise it with UPDATE_DOCS=1: %s", line)
		}
	}
}

func publicNames(t *testing.T) (lines []string) {
	out, err := exec.Command("go", "list", "-f", `{{range .GoFiles}}{{$.ImportPath}}/{{.}} {{end}}`, "./...").Output()
	if err != nil {
		t.Fatal(err)
	}
	for path := range strings.FieldsSeq(string(out)) {
		path = strings.TrimPrefix(path, "fedigate/")
		if strings.Contains(path, "internal/") || path == "main.go" {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		for _, decl := range file.Decls {
			for _, name := range exported(decl) {
				lines = append(lines, fmt.Sprintf("%s: %s\n", filepath.Dir(path), name))
			}
		}
	}
	slices.Sort(lines)
	return lines
}

func exported(decl ast.Decl) (names []string) {
	if f, ok := decl.(*ast.FuncDecl); ok {
		name, visible := f.Name.Name, f.Name.IsExported()
		if f.Recv != nil {
			owner := strings.TrimPrefix(types.ExprString(f.Recv.List[0].Type), "*")
			name, visible = owner+"."+name, visible && token.IsExported(owner)
		}
		if visible {
			names = append(names, name+" "+shape(f.Type))
		}
		return names
	}
	group := decl.(*ast.GenDecl)
	for _, spec := range group.Specs {
		switch spec := spec.(type) {
		case *ast.ValueSpec:
			for _, name := range spec.Names {
				if name.IsExported() {
					names = append(names, name.Name+" "+group.Tok.String())
				}
			}
		case *ast.TypeSpec:
			if spec.Name.IsExported() {
				names = append(names, members(spec)...)
			}
		}
	}
	return names
}

// members gives a struct a line for each field, since it may gain more. An interface may not.
func members(spec *ast.TypeSpec) []string {
	fields, ok := spec.Type.(*ast.StructType)
	if !ok {
		return []string{spec.Name.Name + " " + shape(spec.Type)}
	}
	names := []string{spec.Name.Name + " struct"}
	for _, f := range fields.Fields.List {
		if len(f.Names) == 0 {
			names = append(names, spec.Name.Name+" embeds "+shape(f.Type))
		}
		for _, name := range f.Names {
			if name.IsExported() {
				names = append(names, spec.Name.Name+"."+name.Name+" "+shape(f.Type))
			}
		}
	}
	return names
}

// shape writes a type without the names of parameters, which are no part of it.
func shape(t ast.Expr) string {
	ast.Inspect(t, func(n ast.Node) bool {
		if f, ok := n.(*ast.FuncType); ok {
			unname(f.Params)
			unname(f.Results)
		}
		return true
	})
	return types.ExprString(t)
}

func unname(list *ast.FieldList) {
	if list == nil {
		return
	}
	var plain []*ast.Field
	for _, f := range list.List {
		for range max(1, len(f.Names)) {
			plain = append(plain, &ast.Field{Type: f.Type})
		}
	}
	list.List = plain
}
