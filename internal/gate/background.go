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
	// maxBackground bounds the pieces of work that run in the background at once.
	maxBackground = 256
	// backgroundTimeout bounds the time of each piece.
	backgroundTimeout = 30 * time.Second
)

// background runs work that goes on after a delivery was answered.
type background struct {
	log     *slog.Logger
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	// fullWarning keeps the warning about skipped work from filling the log.
	fullWarning rate.Sometimes

	mu    sync.Mutex
	count int
	// cost is the sum of costOf over the bodies that the running work keeps in memory.
	cost int
}

func newBackground(log *slog.Logger) *background {
	b := &background{log: log, fullWarning: rate.Sometimes{Interval: time.Minute}}
	b.ctx, b.cancel = context.WithCancel(context.Background())
	return b
}

// start runs work in a new goroutine. If too much is running, work is skipped, so no delivery may depend on it.
func (b *background) start(work func(context.Context)) { b.startWithCost(0, work) }

// startWithCost is start for work that keeps a body in memory. cost comes from costOf.
func (b *background) startWithCost(cost int, work func(context.Context)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ctx.Err() != nil {
		return
	}
	if b.count >= maxBackground || b.cost+cost > costlyShare {
		b.fullWarning.Do(func() { b.log.Warn("too many look-ups are late, so some deliveries are not judged again") })
		return
	}

	b.count++
	b.cost += cost
	b.running.Go(func() {
		ctx, cancel := context.WithTimeout(b.ctx, backgroundTimeout)
		defer cancel()
		defer b.finish(cost)
		_ = panics.Contain(b.log, "background work failed", func() { work(ctx) }) // Contain logs the panic
	})
}

func (b *background) finish(cost int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.count--
	b.cost -= cost
}

// close cancels all work, and waits until it has ended.
func (b *background) close() {
	b.mu.Lock()
	b.cancel()
	b.mu.Unlock()
	b.running.Wait()
}
