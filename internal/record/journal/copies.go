package journal

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"sync"
	"time"

	"fedigate/internal/store"
)

// longestTurn bounds the wait for another copy. A second record is better than a late answer.
const longestTurn = time.Second

// turns lets one caller at a time work on an item.
type turns struct {
	mu sync.Mutex
	// busy has a channel for each item in work, which is closed when that ends.
	busy map[string]chan struct{}
}

// take returns the way to end the turn, or nil if it did not come in time.
func (t *turns) take(item string) (end func()) {
	var giveUp <-chan time.Time
	for {
		t.mu.Lock()
		ended, isBusy := t.busy[item]
		if !isBusy {
			ended = make(chan struct{})
			t.busy[item] = ended
		}
		t.mu.Unlock()
		if !isBusy {
			return func() {
				t.mu.Lock()
				defer t.mu.Unlock()
				delete(t.busy, item)
				close(ended)
			}
		}
		if giveUp == nil {
			giveUp = time.After(longestTurn)
		}
		select {
		case <-ended:
		case <-giveUp:
			return nil
		}
	}
}

// OneCopyAtATime runs record, which stages and writes a decision on an item, while no other
// caller does so for that item, on this gate or another. Stage finds only a copy that has been
// written, so two copies that arrive together would else make two decisions.
func (j *Journal) OneCopyAtATime(ctx context.Context, item string, record func()) {
	end := j.turns.take(item)
	if end == nil {
		record()
		return
	}
	defer end()
	if shared, ok := j.store.(store.Shared); ok {
		sum := sha256.Sum256([]byte(item))
		// If the store is away, record finds that out too, and reports it.
		if _, unlock, err := shared.Lock(ctx, "item "+hex.EncodeToString(sum[:12])); err == nil {
			defer unlock()
		}
	}
	record()
}
