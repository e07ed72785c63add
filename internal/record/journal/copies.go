package journal

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"sync"
	"time"

	"fedigate/internal/store"
)

// maxLockWait bounds the wait for another copy of the same item. A duplicate record is better than a
// late answer to the sender.
const maxLockWait = time.Second

// itemLocks has one lock for each item that is being recorded.
type itemLocks struct {
	mu sync.Mutex
	// locked has a channel for each locked item. Unlocking closes the channel.
	locked map[string]chan struct{}
}

// lock waits for an item's lock. It returns nil if that takes longer than maxLockWait.
func (l *itemLocks) lock(item string) (unlock func()) {
	var timeout <-chan time.Time
	for {
		l.mu.Lock()
		unlocked, isLocked := l.locked[item]
		if !isLocked {
			unlocked = make(chan struct{})
			l.locked[item] = unlocked
		}
		l.mu.Unlock()

		if !isLocked {
			return func() {
				l.mu.Lock()
				defer l.mu.Unlock()
				delete(l.locked, item)
				close(unlocked)
			}
		}

		if timeout == nil {
			timeout = time.After(maxLockWait)
		}
		select {
		case <-unlocked:
		case <-timeout:
			return nil
		}
	}
}

// OneCopyAtATime calls record while it holds a lock on the item, across all gates. record should stage
// and write a decision on the item. Stage finds a duplicate only after it is written, so without the
// lock two copies that arrive together would make two decisions.
func (j *Journal) OneCopyAtATime(ctx context.Context, item string, record func()) {
	unlockHere := j.items.lock(item)
	if unlockHere == nil {
		record()
		return
	}
	defer unlockHere()

	// Other gates may be recording the item too.
	if shared, ok := j.store.(store.Shared); ok {
		sum := sha256.Sum256([]byte(item))
		// If the store is unavailable, record fails too and reports the error.
		if _, unlock, err := shared.Lock(ctx, "item "+hex.EncodeToString(sum[:12])); err == nil {
			defer unlock()
		}
	}
	record()
}
