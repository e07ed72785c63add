package replica

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"fedigate/internal/store"
)

const (
	beatEvery = time.Second
	// leaseLife is how soon another gate takes over from one that has died. The holder stops
	// work a beat earlier.
	leaseLife = 5 * time.Second
	// lockLife is the same for a lock, which is held for a few round trips.
	lockLife = 3 * time.Second
)

// lease is this gate's hold on the work that only one may do.
type lease struct {
	mu sync.Mutex
	// term is nil, or has ended, while another gate leads. changed is closed when one begins.
	term    context.Context
	end     context.CancelFunc
	lapse   *time.Timer
	changed chan struct{}
	// tells is set if this gate led when Redis last answered.
	tells atomic.Bool
}

func (r *Replica) keepLease(ctx context.Context) {
	_ = r.use(ctx, func() error {
		exists, err := r.redis.Check(ctx)
		if err != nil {
			return err
		}
		r.mirror.doubted.CompareAndSwap(false, !exists)
		return r.beat(ctx)
	}) // shows in Failure
}

// beat takes or renews the lease, if it can.
func (r *Replica) beat(ctx context.Context) error {
	l, asked := &r.lease, time.Now()
	held, err := r.redis.scripts.renew.Run(ctx, r.redis.client, []string{r.redis.base + "lease"}, r.id, leaseLife.Milliseconds()).Int()
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	left, leading := leaseLife-beatEvery-time.Since(asked), l.term != nil && l.term.Err() == nil
	r.setTells(held > 0)
	switch {
	case held > 0 && leading && l.lapse.Stop():
		l.lapse.Reset(left)
	case held > 0 && ctx.Err() == nil:
		l.term, l.end = context.WithCancel(context.Background())
		l.lapse = time.AfterFunc(left, l.end)
		close(l.changed)
		l.changed = make(chan struct{})
		r.log.Info("this gate now does the shared work: actions, alerts, polling and lists")
	case leading:
		l.end()
	}
	return nil
}

// ledKey marks, in a gate's own part, that it led when Redis last answered.
const ledKey = "led"

func (r *Replica) setTells(tells bool) {
	if r.lease.tells.Swap(tells) != tells {
		mark := store.Change{Bucket: store.Gates, Key: ledKey}
		if tells {
			mark.Value = []byte{}
		}
		_ = r.local.Write(context.Background(), store.Durable, mark) // it matters only for a start without Redis
	}
}

// resign spares the next gate the wait.
func (r *Replica) resign() {
	r.lease.mu.Lock()
	defer r.lease.mu.Unlock()
	if r.lease.term != nil {
		r.lease.end()
		if r.use(context.Background(), func() error { return r.release(r.redis.base+"lease", r.id) }) == nil { // or else it lapses
			r.setTells(false)
		}
	}
}

func (r *Replica) release(key, token string) error {
	return r.redis.scripts.release.Run(context.Background(), r.redis.client, []string{key}, token).Err()
}

func (r *Replica) currentTerm() (term context.Context, changed <-chan struct{}) {
	r.lease.mu.Lock()
	defer r.lease.mu.Unlock()
	if r.lease.term != nil && r.lease.term.Err() == nil {
		term = r.lease.term
	}
	return term, r.lease.changed
}

// Leads implements store.Shared.
func (r *Replica) Leads() bool {
	term, _ := r.currentTerm()
	return term != nil
}

// Tells reports whether it is up to this gate to tell the admin that Redis is away.
func (r *Replica) Tells() bool { return r.lease.tells.Load() }

// Lead implements store.Shared.
func (r *Replica) Lead(ctx context.Context, work func(context.Context)) {
	for ctx.Err() == nil {
		term, changed := r.currentTerm()
		if term != nil {
			during, cancel := context.WithCancel(ctx)
			stop := context.AfterFunc(term, cancel)
			work(during)
			stop()
			cancel()
		}
		select {
		case <-ctx.Done():
		case <-changed:
		}
	}
}
