package gate

import (
	"context"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	maxBackground = 256
	// maxBackgroundBytes bounds the deliveries that are kept for a second judgement.
	maxBackgroundBytes = 16 << 20
	longestBackground  = 30 * time.Second
)

// background runs work that outlives a delivery's answer, within bounds.
type background struct {
	log     *slog.Logger
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	crowded rate.Sometimes

	mu           sync.Mutex
	count, bytes int
}

func newBackground(log *slog.Logger) *background {
	b := &background{log: log, crowded: rate.Sometimes{Interval: time.Minute}}
	b.ctx, b.cancel = context.WithCancel(context.Background())
	return b
}

// start runs work unless too much is under way: no delivery depends on it.
func (b *background) start(work func(context.Context)) { b.startKeeping(0, work) }

// startKeeping is start for work that keeps a body of that size in memory.
func (b *background) startKeeping(size int, work func(context.Context)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ctx.Err() != nil {
		return
	}
	if b.count >= maxBackground || b.bytes+size > maxBackgroundBytes {
		b.crowded.Do(func() { b.log.Warn("too many look-ups are late, so some deliveries are not judged again") })
		return
	}
	b.count, b.bytes = b.count+1, b.bytes+size
	b.running.Go(func() {
		ctx, cancel := context.WithTimeout(b.ctx, longestBackground)
		defer cancel()
		defer b.finish(size)
		work(ctx)
	})
}

func (b *background) finish(size int) {
	if p := recover(); p != nil {
		b.log.Error("background work failed", "panic", p, "stack", string(debug.Stack()))
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.count, b.bytes = b.count-1, b.bytes-size
}

func (b *background) close() {
	b.mu.Lock()
	b.cancel()
	b.mu.Unlock()
	b.running.Wait()
}
