package store_test

import (
	"errors"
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

func TestDroppedIDsAreFoundHoweverTheyCame(t *testing.T) {
	dir, ids := t.TempDir(), []string{}
	for opening := range 3 {
		s, err := store.Open(dir, time.Now, slog.New(slog.DiscardHandler))
		if err != nil {
			t.Fatal(err)
		}
		written, claimed := fmt.Sprint("\x00written", opening), fmt.Sprint("\xffclaimed", opening)
		if _, err := s.Get(t.Context(), store.Dropped, written); !errors.Is(err, store.ErrNotFound) {
			t.Errorf("before it is written: %v", err)
		}
		write(t, s, store.Change{Bucket: store.Dropped, Key: written, Value: []byte(written)})
		if _, err := s.Claim(t.Context(), store.Change{Bucket: store.Dropped, Key: claimed, Value: []byte(claimed)}); err != nil {
			t.Fatal(err)
		}
		ids = append(ids, written, claimed)
		for _, id := range ids {
			if got, err := s.Get(t.Context(), store.Dropped, id); string(got) != id {
				t.Errorf("opening %d: %q is %q: %v", opening, id, got, err)
			}
		}
		if err := s.Close(); err != nil {
			t.Fatal(err)
		}
	}
}
