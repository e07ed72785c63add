package store_test

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"fedigate/internal/store"
)

func write(t *testing.T, s store.Store, changes ...store.Change) {
	t.Helper()
	if err := s.Write(t.Context(), store.Lazy, changes...); err != nil {
		t.Fatal(err)
	}
}

func TestANewerFormatIsRefused(t *testing.T) {
	dir, log := t.TempDir(), slog.New(slog.DiscardHandler)
	s, err := store.Open(dir, time.Now, log)
	if err != nil {
		t.Fatal(err)
	}
	write(t, s, store.Change{Bucket: store.Meta, Key: "format", Value: fmt.Append(nil, store.FormatVersion+1)})
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := s.Get(t.Context(), store.Meta, "format"); err == nil || !strings.Contains(err.Error(), "closed") {
		t.Errorf("a closed store gives %v", err)
	}
	_, err = store.Open(dir, time.Now, log)
	_, readErr := store.OpenReadOnly(dir, time.Now)
	for _, err := range []error{err, readErr} {
		if err == nil || !strings.Contains(err.Error(), "upgrade fedigate") {
			t.Errorf("got %v", err)
		}
	}
}
