package testkit

import (
	"testing"
	"time"

	"fedigate/internal/store"
)

// Store returns an empty store in memory, which is closed when the test ends.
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
