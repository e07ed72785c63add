// Package testkit holds what the tests of several packages share.
package testkit

import (
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"fedigate/internal/store"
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
// project. Without it the test is skipped, or fails in CI.
func Corpus(t testing.TB, elem ...string) string {
	t.Helper()
	path := CorpusIfAny(t, elem...)
	if path == "" {
		t.Skip("no corpus")
	}
	return path
}

// CorpusIfAny is like Corpus, but outside CI it returns "" rather than skip.
func CorpusIfAny(t testing.TB, elem ...string) string {
	t.Helper()
	dir := filepath.Join(Root(t), "..", "shared", "corpus")
	if _, err := os.Stat(dir); err != nil {
		if os.Getenv("CI") != "" {
			t.Fatalf("CI needs the corpus: %v", err)
		}
		return ""
	}
	return filepath.Join(append([]string{dir}, elem...)...)
}

// Clock moves only when told to.
type Clock struct {
	mu  sync.Mutex
	now time.Time
}

// NewClock returns a Clock that stands at noon on 1 March 2026, UTC.
func NewClock() *Clock { return &Clock{now: time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)} }

// Now returns the clock's time.
func (c *Clock) Now() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.now
}

// Advance moves the clock on.
func (c *Clock) Advance(d time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.now = c.now.Add(d)
}

// Store returns an empty store that is closed when the test ends.
func Store(t testing.TB, now func() time.Time) *store.Pebble {
	t.Helper()
	s, err := store.Memory(now)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	return s
}
