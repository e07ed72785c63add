package blockstore

import (
	"testing"
	"time"

	"fedigate/internal/match/block"
	"fedigate/internal/store"
	"fedigate/internal/testing/testkit"
)

func TestBlocksAndPausesAreStoredAndEndOnTime(t *testing.T) {
	ctx, clock := t.Context(), testkit.NewClock()
	s := testkit.Store(t, clock.Now)
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	first, err := Open(ctx, s, clock.Now)
	check(err)
	lasting := &block.Block{Kind: block.Phrase, Value: "casino"}
	check(first.Add(ctx, lasting))
	check(first.Add(ctx, &block.Block{Kind: block.Server, Value: "a.test", Until: clock.Now().Add(time.Hour)}))
	check(first.Pause(ctx, Pause{Rule: "wide", Until: clock.Now().Add(2 * time.Hour)}))
	check(s.Write(ctx, store.Lazy, store.Change{Bucket: store.Blocks, Key: "damaged", Value: []byte("{")}))

	reopened, err := Open(ctx, s, clock.Now)
	check(err)
	expect := func(blocks int, isPaused bool) {
		t.Helper()
		for _, book := range []*Book{first, reopened} {
			if len(book.List()) != blocks || book.IsPaused("wide") != isPaused {
				t.Errorf("got %v and %v, want %d blocks and paused = %t", book.List(), book.Pauses(), blocks, isPaused)
			}
		}
	}
	expect(2, true)
	clock.Advance(time.Hour)
	expect(1, true)
	clock.Advance(time.Hour)
	expect(1, false)

	check(first.Remove(ctx, lasting.Name()))
	if first.Set() != nil {
		t.Error("a removed block is still in force")
	}
}
