// Package testkit holds what the tests of several packages share: the corpus, a fake clock,
// an empty store, a real Redis, the built binary, and the rules for skipping a test.
package testkit

import (
	"os"
	"path/filepath"
	"testing"
)

// Root returns the directory that holds go.mod.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatal("no go.mod above the working directory")
	return ""
}

// Corpus returns a path in the corpus of real activities, which lies beside the
// project. Without it the test ends: see Missing.
func Corpus(t testing.TB, elem ...string) string {
	t.Helper()
	path := CorpusIfAny(t, elem...)
	if path == "" {
		Missing(t, "../shared/corpus")
	}
	return path
}

// CorpusIfAny is for a test that can do without the corpus. It returns "" where Corpus
// would skip the test.
func CorpusIfAny(t testing.TB, elem ...string) string {
	t.Helper()
	dir := filepath.Join(Root(t), "..", "shared", "corpus")
	if _, err := os.Stat(dir); err != nil {
		if requiresAll() {
			Missing(t, "../shared/corpus")
		}
		return ""
	}
	return filepath.Join(append([]string{dir}, elem...)...)
}
