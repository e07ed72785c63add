package store_test

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"fedigate/internal/store"
	"fedigate/internal/testkit"
)

func write(t *testing.T, s store.Store, changes ...store.Change) {
	t.Helper()
	if err := s.Write(t.Context(), store.Lazy, changes...); err != nil {
		t.Fatal(err)
	}
}

func keys(t *testing.T, s store.Reader, r store.Range) string {
	t.Helper()
	var all []string
	if err := s.Scan(t.Context(), r, func(key string, _ []byte) bool { all = append(all, key); return key != "stop" }); err != nil {
		t.Fatal(err)
	}
	return strings.Join(all, " ")
}

func TestScan(t *testing.T) {
	s := testkit.Store(t, time.Now)
	for _, key := range []string{"b", "a", "c", "stop", "z", "gone"} {
		write(t, s, store.Change{Bucket: store.Known, Key: key, Value: []byte{}}, store.Change{Bucket: store.Known + "x", Key: "other", Value: []byte{}})
	}
	write(t, s, store.Change{Bucket: store.Known, Key: "gone"})
	for r, want := range map[store.Range]string{
		{}: "a b c stop", {From: "b", To: "stop"}: "b c", {To: "c", Reverse: true}: "b a", {From: "t"}: "z", {From: "c", To: "a"}: "",
	} {
		r.Bucket = store.Known
		if got := keys(t, s, r); got != want {
			t.Errorf("%+v: %q, want %q", r, got, want)
		}
	}
}

func TestExpiry(t *testing.T) {
	clock := testkit.NewClock()
	s := testkit.Store(t, clock.Now)
	for i := range 2500 {
		write(t, s, store.Change{Bucket: store.Known, Key: fmt.Sprint(i), Value: []byte("v"), Expires: clock.Now().Add(time.Hour)})
	}
	write(t, s, store.Change{Bucket: store.Known, Key: "7", Value: []byte("kept")})
	if n, err := s.Sweep(t.Context()); n != 0 || err != nil {
		t.Errorf("swept %d early, %v", n, err)
	}
	clock.Advance(time.Hour)
	if _, err := s.Get(t.Context(), store.Known, "1"); !errors.Is(err, store.ErrNotFound) {
		t.Errorf("an expired record gives %v", err)
	}
	for _, want := range []int{2499, 0} {
		if n, err := s.Sweep(t.Context()); n != want || err != nil || keys(t, s, store.Range{Bucket: store.Known}) != "7" {
			t.Errorf("swept %d, %v; want %d", n, err, want)
		}
	}
}

func TestOneClaimWins(t *testing.T) {
	s := testkit.Store(t, time.Now)
	results := make([]string, 20)
	var all sync.WaitGroup
	for i := range results {
		all.Go(func() {
			value, err := s.Claim(t.Context(), store.Change{Bucket: store.Meta, Key: "k", Value: fmt.Append(nil, i)})
			results[i] = fmt.Sprint(string(value), err)
		})
	}
	all.Wait()
	for _, got := range results {
		if got != results[0] || !strings.HasSuffix(got, "<nil>") {
			t.Fatalf("results differ: %v", results)
		}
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
