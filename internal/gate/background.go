package gate

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"fedigate/internal/base/panics"
)

const (
	maxBackground     = 256
	longestBackground = 30 * time.Second
)

// background runs work that outlives a delivery's answer, within bounds.
type background struct {
	log     *slog.Logger
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	crowded rate.Sometimes

	mu          sync.Mutex
	count, cost int
}

func newBackground(log *slog.Logger) *background {
	b := &background{log: log, crowded: rate.Sometimes{Interval: time.Minute}}
	b.ctx, b.cancel = context.WithCancel(context.Background())
	return b
}

// start runs work unless too much is under way: no delivery depends on it.
func (b *background) start(work func(context.Context)) { b.startKeeping(0, work) }

// startKeeping is start for work that keeps a body in memory; see costOf.
func (b *background) startKeeping(cost int, work func(context.Context)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ctx.Err() != nil {
		return
	}
	if b.count >= maxBackground || b.cost+cost > costlyShare {
		b.crowded.Do(func() { b.log.Warn("too many look-ups are late, so some deliveries are not judged again") })
		return
	}
	b.count, b.cost = b.count+1, b.cost+cost
	b.running.Go(func() {
		ctx, cancel := context.WithTimeout(b.ctx, longestBackground)
		defer cancel()
		defer b.finish(cost)
		_ = panics.Contain(b.log, "background work failed", func() { work(ctx) }) // logged there
	})
}

func (b *background) finish(cost int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.count, b.cost = b.count-1, b.cost-cost
}

func (b *background) close() {
	b.mu.Lock()
	b.cancel()
	b.mu.Unlock()
	b.running.Wait()
}
