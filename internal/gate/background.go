package gate

import (
	"context"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"
)

// background runs work that outlives a delivery's answer, within bounds.
type background struct {
	log     *slog.Logger
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu    sync.Mutex
	count int
}

func newBackground(log *slog.Logger) *background {
	b := &background{log: log}
	b.ctx, b.cancel = context.WithCancel(context.Background())
	return b
}

// start runs work unless too much is under way: no delivery depends on it.
func (b *background) start(work func(context.Context)) {
	const most, longest = 128, 30 * time.Second
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.count >= most || b.ctx.Err() != nil {
		return
	}
	b.count++
	b.running.Go(func() {
		ctx, cancel := context.WithTimeout(b.ctx, longest)
		defer cancel()
		defer b.finish()
		work(ctx)
	})
}

func (b *background) finish() {
	if p := recover(); p != nil {
		b.log.Error("background work failed", "panic", p, "stack", string(debug.Stack()))
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.count--
}

func (b *background) close() {
	b.mu.Lock()
	b.cancel()
	b.mu.Unlock()
	b.running.Wait()
}
