package replica

import (
	"context"
	"slices"
	"sync"
	"time"

	"fedigate/internal/store"
)

const (
	flushEvery   = 100 * time.Millisecond
	maxPostponed = 16 << 20
)

// postponed holds the writes that are store.Eventual, oldest first. It drops what there is no
// room for, as a crash would.
type postponed struct {
	mu      sync.Mutex
	changes []store.Change
	bytes   int
}

func (p *postponed) add(changes []store.Change) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fill(changes)
}

func (p *postponed) fill(changes []store.Change) {
	const overhead = 100
	for _, c := range changes {
		if p.bytes < maxPostponed {
			p.changes, p.bytes = append(p.changes, c), p.bytes+len(c.Key)+len(c.Value)+overhead
		}
	}
}

func (p *postponed) take() (changes []store.Change) {
	p.mu.Lock()
	defer p.mu.Unlock()
	changes, p.changes, p.bytes = p.changes, nil, 0
	return changes
}

// putBack puts changes ahead of those that have come since, which they must not overwrite.
func (p *postponed) putBack(changes []store.Change) {
	p.mu.Lock()
	defer p.mu.Unlock()
	changes, p.changes, p.bytes = slices.Concat(changes, p.changes), nil, 0
	p.fill(changes)
}

func (r *Replica) flush(ctx context.Context) {
	const batch = 500
	if r.Failure() != nil {
		return
	}
	for changes := r.postponed.take(); len(changes) > 0; {
		n := min(batch, len(changes))
		if r.Write(ctx, store.Lazy, changes[:n]...) != nil {
			if !r.crowded.Load() { // or they would take the first room that there is
				r.postponed.putBack(changes)
			}
			return
		}
		changes = changes[n:]
	}
}
