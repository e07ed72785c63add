// Package lookup caches remote facts in memory. A fact is loaded once however
// many deliveries want it, and a load that outlasts its caller's budget finishes
// in the background, so the next caller finds the answer.
package lookup

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"fedigate/internal/base/memo"
	"fedigate/internal/base/panics"
)

var (
	// ErrLate is returned when the caller's context ends before the load does.
	ErrLate = errors.New("not answered in time")
	// ErrBusy is returned when too many loads are under way to start another.
	ErrBusy = errors.New("too many look-ups under way")
)

// Options sets the bounds of a Cache.
type Options[V any] struct {
	Now func() time.Time
	// MaxBytes bounds the memory held, as estimated by Size.
	MaxBytes uint64
	// Size estimates the bytes that a value holds. Keys and overhead are added.
	Size func(V) int
	// MaxLoads bounds the loads under way.
	MaxLoads int
	// Timeout bounds one load.
	Timeout time.Duration
}

// Loader fetches a fact, and says how long to keep the outcome, be it a value or
// an error. An outcome with no time to live is not kept.
type Loader[V any] func(ctx context.Context) (V, time.Duration, error)

// outcome is the result of a load.
type outcome[V any] struct {
	value   V
	err     error
	expires time.Time
}

// pendingLoad is a load under way. Its outcome may be read once done is closed.
type pendingLoad[V any] struct {
	done chan struct{}
	outcome[V]
}

// Cache is safe for concurrent use. Values are shared, so nobody may change them.
type Cache[V any] struct {
	opts     Options[V]
	outcomes memo.Map[outcome[V]]

	ctx    context.Context
	cancel context.CancelFunc
	loads  sync.WaitGroup

	mu      sync.Mutex
	pending map[string]*pendingLoad[V]
}

// New returns an empty Cache. Close it to end its background loads.
func New[V any](opts Options[V]) *Cache[V] {
	c := &Cache[V]{opts: opts, outcomes: memo.New[outcome[V]](opts.MaxBytes), pending: map[string]*pendingLoad[V]{}}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	return c
}

func (c *Cache[V]) remember(key string, o outcome[V]) {
	const overhead = 256
	size := overhead + len(key)
	if o.err == nil {
		size += c.opts.Size(o.value)
	}
	c.outcomes.Set(key, o, size)
}

func (c *Cache[V]) fresh(key string) (outcome[V], bool) {
	o, ok := c.outcomes.Get(key)
	return o, ok && c.opts.Now().Before(o.expires)
}

// Get returns the kept outcome for key, or loads it. The load starts even when
// ctx has already ended.
func (c *Cache[V]) Get(ctx context.Context, key string, load Loader[V]) (V, error) {
	if o, ok := c.fresh(key); ok {
		return o.value, o.err
	}
	f := c.startOrJoin(key, load)
	select {
	case <-f.done:
	case <-ctx.Done():
	}
	// If both are ready, the answer wins.
	select {
	case <-f.done:
		return f.value, f.err
	default:
		var zero V
		return zero, ErrLate
	}
}

// Peek returns the value kept for key, without loading.
func (c *Cache[V]) Peek(key string) (V, bool) {
	o, ok := c.fresh(key)
	return o.value, ok && o.err == nil
}

// Put keeps a value that was learned some other way.
func (c *Cache[V]) Put(key string, value V, ttl time.Duration) {
	c.remember(key, outcome[V]{value: value, expires: c.opts.Now().Add(ttl)})
}

// Forget drops what is kept for key.
func (c *Cache[V]) Forget(key string) { c.outcomes.Delete(key) }

// Usage returns how full the Cache is, in bytes.
func (c *Cache[V]) Usage() memo.Usage { return c.outcomes.Usage() }

// Close cancels the loads under way and waits for them.
func (c *Cache[V]) Close() {
	c.mu.Lock()
	c.cancel()
	c.mu.Unlock()
	c.loads.Wait()
}

// startOrJoin returns the load of key that is under way, and starts one if there is none.
func (c *Cache[V]) startOrJoin(key string, load Loader[V]) *pendingLoad[V] {
	c.mu.Lock()
	defer c.mu.Unlock()
	if f := c.pending[key]; f != nil {
		return f
	}
	f := &pendingLoad[V]{done: make(chan struct{})}
	if o, ok := c.fresh(key); ok { // a load ended since the caller looked
		f.outcome = o
	} else if len(c.pending) >= c.opts.MaxLoads || c.ctx.Err() != nil {
		f.err = ErrBusy
	} else {
		c.pending[key] = f
		c.loads.Go(func() { c.run(key, f, load) })
		return f
	}
	close(f.done)
	return f
}

func (c *Cache[V]) run(key string, f *pendingLoad[V], load Loader[V]) {
	ctx, cancel := context.WithTimeout(c.ctx, c.opts.Timeout)
	defer cancel()
	defer func() {
		c.mu.Lock()
		delete(c.pending, key)
		c.mu.Unlock()
		close(f.done)
	}()
	var ttl time.Duration
	// A load parses remote input in a goroutine of its own, where nothing else would catch a panic.
	if bug := panics.Catch(func() { f.value, ttl, f.err = load(ctx) }); bug != nil {
		f.err = fmt.Errorf("look-up failed: %s", bug.Value)
	}
	if ttl > 0 {
		f.expires = c.opts.Now().Add(ttl)
		c.remember(key, f.outcome)
	}
}
