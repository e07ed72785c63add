package daemon

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
)

func TestAFloodEvictsItself(t *testing.T) {
	const record, flood, limit = 100, 3 * deleteBatch, 500 * 100
	s := testkit.Store(t, time.Now)
	var changes []store.Change
	add := func(key string) {
		changes = append(changes, store.Change{Bucket: store.Known, Key: key, Value: make([]byte, record-len(key))})
	}
	for i := range flood / 2 {
		add(fmt.Sprintf("https://%d.flood.example/u/a", i))
		add(fmt.Sprintf("%d.flood.example", i))
	}
	// Sites may fall into one group by chance; with two, once in 65,536 runs.
	for i := range 100 {
		add(fmt.Sprintf("https://honest.example/u/%d", i))
	}
	if err := s.Write(t.Context(), store.Lazy, changes...); err != nil {
		t.Fatal(err)
	}
	for _, step := range []struct {
		name         string
		run          func() error
		honest, rest int
	}{
		{"within the bound nothing goes", func() error { return enforceQuotas(t.Context(), s) }, 100, flood},
		{"at the bound nothing goes", func() error { return trim(t.Context(), s, store.Known, (flood+100)*record) }, 100, flood},
		{"the largest site pays", func() error { return trim(t.Context(), s, store.Known, limit) }, 100, 400},
		{"then all alike", func() error { return trim(t.Context(), s, store.Known, limit/5) }, 50, 50},
	} {
		if err := step.run(); err != nil {
			t.Fatal(err)
		}
		left := map[bool]int{}
		err := s.Scan(t.Context(), store.Range{Bucket: store.Known}, func(key string, _ []byte) bool {
			left[strings.Contains(key, "honest")]++
			return true
		})
		if err != nil || left[true] != step.honest || left[false] != step.rest {
			t.Errorf("%s: %d and %d are left, want %d and %d (%v)", step.name, left[true], left[false], step.honest, step.rest, err)
		}
	}
}
