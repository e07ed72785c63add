package testkit

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Generated checks that a page holds want between the marks <!-- name --> and
// <!-- /name -->. With UPDATE_DOCS set, it writes want into the page instead.
func Generated(t testing.TB, page, name, want string) {
	t.Helper()
	path := filepath.Join(Root(t), page)
	raw, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	start, end := "<!-- "+name+" -->\n", "<!-- /"+name+" -->"
	before, rest, _ := strings.Cut(string(raw), start)
	got, after, ok := strings.Cut(rest, end)
	if !ok {
		t.Fatalf("%s has no %s", page, end)
	}
	if got == want {
		return
	}
	if os.Getenv("UPDATE_DOCS") == "" {
		t.Errorf("%s is out of date: run this test with UPDATE_DOCS=1", page)
		return
	}
	if err := os.WriteFile(path, []byte(before+start+want+end+after), 0o600); err != nil {
		t.Fatal(err)
	}
}
