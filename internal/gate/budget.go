package gate

import (
	"context"
	"sync"
	"time"
)

// A budget is a context with a deadline that sets no timer until somebody waits for
// it. Most deliveries find all their facts in memory, and never do.
type budget struct {
	parent   context.Context
	deadline time.Time

	mu     sync.Mutex
	ended  bool
	timed  context.Context
	cancel context.CancelFunc
}

func newBudget(parent context.Context, d time.Duration) *budget {
	return &budget{parent: parent, deadline: time.Now().Add(d)}
}

func (b *budget) context() context.Context {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.timed == nil {
		b.timed, b.cancel = context.WithDeadline(b.parent, b.deadline)
		if b.ended {
			b.cancel()
		}
	}
	return b.timed
}

func (b *budget) end() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.ended = true
	if b.cancel != nil {
		b.cancel()
	}
}

func (b *budget) Deadline() (time.Time, bool) { return b.deadline, true }
func (b *budget) Done() <-chan struct{}       { return b.context().Done() }
func (b *budget) Err() error                  { return b.context().Err() }
func (b *budget) Value(key any) any           { return b.context().Value(key) }
