package fetch

import (
	"context"
	"fmt"
	"sync"
	"time"
)

const (
	maxPerSite = 8
	maxOverall = 256
	// Past maxShared requests, only a site with none under way may start one. So it
	// takes over a hundred slow domains to hold up a quick one.
	maxShared = maxOverall / 2

	maxWaitingPerSite = 128
	maxWait           = 5 * time.Second
)

// limiter counts requests by registrable domain. It knows a site only while a
// request to it runs or waits.
type limiter struct {
	maxWait time.Duration

	mu      sync.Mutex
	total   int
	running map[string]int
	waiting map[string]int
	queue   []*waiter
}

type waiter struct {
	site     string
	admitted chan struct{}
}

func newLimiter() *limiter {
	return &limiter{maxWait: maxWait, running: map[string]int{}, waiting: map[string]int{}}
}

// acquire waits for a slot for a request to site. It returns ErrBusy if none comes in time.
func (l *limiter) acquire(ctx context.Context, site string) error {
	w, err := l.enter(site)
	if w == nil {
		return err
	}
	timer := time.NewTimer(l.maxWait)
	defer timer.Stop()
	select {
	case <-w.admitted:
		return nil
	case <-timer.C:
		err = ErrBusy
	case <-ctx.Done():
		err = fmt.Errorf("%w: %w", ErrBusy, ctx.Err())
	}
	if !l.leave(w) {
		l.release(site) // admitted in the meantime
	}
	return err
}

// enter takes a slot and returns nil, or takes a place in the queue and returns the waiter.
func (l *limiter) enter(site string) (*waiter, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.take(site) {
		return nil, nil
	}
	if l.waiting[site] >= maxWaitingPerSite {
		return nil, ErrBusy
	}
	w := &waiter{site, make(chan struct{})}
	l.waiting[site]++
	l.queue = append(l.queue, w)
	return w, nil
}

// take takes a slot if the limits allow it. The caller holds mu.
func (l *limiter) take(site string) bool {
	n := l.running[site]
	if n >= maxPerSite || l.total >= maxOverall || n > 0 && l.total >= maxShared {
		return false
	}
	l.running[site]++
	l.total++
	return true
}

// leave takes w out of the queue, and reports whether it was still there.
func (l *limiter) leave(w *waiter) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	before := len(l.queue)
	l.dequeue(func(other *waiter) bool { return other == w })
	return len(l.queue) < before
}

// release frees a slot, and admits those who can now run, longest wait first.
func (l *limiter) release(site string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.total--
	decrement(l.running, site)
	l.dequeue(func(w *waiter) bool {
		ok := l.take(w.site)
		if ok {
			close(w.admitted)
		}
		return ok
	})
}

// dequeue removes the waiters for which shouldRemove returns true. The caller holds mu.
func (l *limiter) dequeue(shouldRemove func(*waiter) bool) {
	stay := l.queue[:0]
	for _, w := range l.queue {
		if shouldRemove(w) {
			decrement(l.waiting, w.site)
		} else {
			stay = append(stay, w)
		}
	}
	clear(l.queue[len(stay):])
	l.queue = stay
}

func decrement(counts map[string]int, site string) {
	counts[site]--
	if counts[site] == 0 {
		delete(counts, site)
	}
}
