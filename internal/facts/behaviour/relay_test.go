package behaviour

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"fedigate/internal/match/campaign"
	"fedigate/internal/store"
)

// repeating answers each exchange with the same three items.
type repeating struct{ store.Shared }

func (repeating) Exchange(context.Context, store.Bucket, []store.Append) ([]store.Tail, error) {
	return []store.Tail{{Position: "3", Values: []store.Positioned{
		{Position: "1", Value: []byte("before")}, {Position: "2", Value: []byte("poison")}, {Position: "3", Value: []byte("after")},
	}}}, nil
}

// buggy hears in place of the tracker.
type buggy struct {
	relay
	heard []string
}

func (b *buggy) Swap(item []byte, expires time.Time, _ func([]byte)) error {
	return b.relay.Swap(item, expires, func(item []byte) {
		if string(item) == "poison" {
			panic("a planted bug")
		}
		b.heard = append(b.heard, string(item))
	})
}

func TestAnItemThatMeetsABugCostsOnlyItself(t *testing.T) {
	b := &buggy{relay: relay{store: repeating{}}}
	tracker := campaign.NewShared(time.Now, 1, b)
	if err := tracker.CatchUp(); err == nil || !strings.Contains(err.Error(), "a planted bug") {
		t.Errorf("got %v", err)
	}
	if err := tracker.CatchUp(); err != nil || !slices.Equal(b.heard, []string{"before", "after"}) {
		t.Errorf("heard %q, %v", b.heard, err)
	}
}
