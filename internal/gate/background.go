package gate

import (
	"context"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// background runs work that outlives a delivery's answer, within bounds.
type background struct {
	log     *slog.Logger
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	crowded rate.Sometimes

	mu    sync.Mutex
	count int
}

func newBackground(log *slog.Logger) *background {
	b := &background{log: log, crowded: rate.Sometimes{Interval: time.Minute}}
	b.ctx, b.cancel = context.WithCancel(context.Background())
	return b
}

// start runs work unless too much is under way: no delivery depends on it.
func (b *background) start(work func(context.Context)) {
	const most, longest = 256, 30 * time.Second
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ctx.Err() != nil {
		return
	}
	if b.count >= most {
		b.crowded.Do(func() { b.log.Warn("too many look-ups are late, so some deliveries are not judged again") })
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
