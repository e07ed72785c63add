package replica

import (
	"context"
	"slices"
	"sync"
	"time"

	"fedigate/internal/store"
)

const (
	flushEvery        = 100 * time.Millisecond
	maxPostponedBytes = 16 << 20
)

// postponed holds the writes that are store.Eventual, oldest first. When it is full it
// drops further writes, which callers accept since a crash would lose them too.
type postponed struct {
	mu      sync.Mutex
	changes []store.Change
	bytes   int
}

func (p *postponed) add(changes []store.Change) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.addLocked(changes)
}

func (p *postponed) addLocked(changes []store.Change) {
	const overhead = 100
	for _, c := range changes {
		if p.bytes < maxPostponedBytes {
			p.changes = append(p.changes, c)
			p.bytes += len(c.Key) + len(c.Value) + overhead
		}
	}
}

func (p *postponed) take() (changes []store.Change) {
	p.mu.Lock()
	defer p.mu.Unlock()
	changes = p.changes
	p.changes, p.bytes = nil, 0
	return changes
}

// putBack puts changes ahead of those that have come since, which they must not overwrite.
func (p *postponed) putBack(changes []store.Change) {
	p.mu.Lock()
	defer p.mu.Unlock()
	changes = slices.Concat(changes, p.changes)
	p.changes, p.bytes = nil, 0
	p.addLocked(changes)
}

// flush writes the postponed changes to Redis. Those that fail are kept for the next flush.
func (r *Replica) flush(ctx context.Context) {
	const batch = 500
	if r.Failure() != nil {
		return
	}
	for changes := r.postponed.take(); len(changes) > 0; {
		n := min(batch, len(changes))
		if r.Write(ctx, store.Lazy, changes[:n]...) != nil {
			if !r.nearlyFull.Load() { // in a full Redis they would use up any space that is freed
				r.postponed.putBack(changes)
			}
			return
		}
		changes = changes[n:]
	}
}
