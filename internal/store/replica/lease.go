package replica

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"fedigate/internal/store"
)

const (
	renewEvery = time.Second
	// leaseTTL is how soon another gate takes over from a leader that has died. A leader that
	// cannot renew its lease stops work renewEvery before that.
	leaseTTL = 5 * time.Second
)

// lease is the right to do the work that only one gate may do. The gate that holds it is the leader.
type lease struct {
	mu sync.Mutex
	// term lasts as long as this gate leads without a break. It is nil or has ended while
	// another gate leads.
	term    context.Context
	endTerm context.CancelFunc
	// expiry ends the term if the lease is not renewed in time.
	expiry *time.Timer
	// newTerm is closed, and replaced, when a term begins.
	newTerm chan struct{}
	// wasLeader is set if this gate led when Redis last answered.
	wasLeader atomic.Bool
}

// keepLease renews the lease. It also notices if Redis has lost the store.
func (r *Replica) keepLease(ctx context.Context) {
	_ = r.withRedis(ctx, func() error {
		exists, err := r.redis.Check(ctx)
		if err != nil {
			return err
		}
		r.mirror.needsSync.CompareAndSwap(false, !exists)
		return r.renewLease(ctx)
	}) // Failure returns the error
}

// renewLease takes or renews the lease, if it can.
func (r *Replica) renewLease(ctx context.Context) error {
	asked := time.Now()
	keys := []string{r.redis.base + "lease"}
	answer, err := r.redis.scripts.renew.Run(ctx, clientOf(r.redis), keys, r.id, leaseTTL.Milliseconds()).Int()
	if err != nil {
		return err
	}
	held := answer > 0

	l := &r.lease
	l.mu.Lock()
	defer l.mu.Unlock()
	left := leaseTTL - renewEvery - time.Since(asked)
	leading := l.term != nil && l.term.Err() == nil
	r.setWasLeader(held)
	if held && leading && l.expiry.Stop() { // Stop fails if the term has just ended
		l.expiry.Reset(left)
		return nil
	}
	switch {
	case held && ctx.Err() == nil:
		l.term, l.endTerm = context.WithCancel(context.Background())
		l.expiry = time.AfterFunc(left, l.endTerm)
		close(l.newTerm)
		l.newTerm = make(chan struct{})
		r.log.Info("this gate now does the shared work: actions, alerts, polling and lists")
	case leading:
		l.endTerm()
	}
	return nil
}

// wasLeaderKey is set in the local store if this gate led when Redis last answered.
const wasLeaderKey = "led"

func (r *Replica) setWasLeader(wasLeader bool) {
	if r.lease.wasLeader.Swap(wasLeader) != wasLeader {
		mark := store.Change{Bucket: store.Gates, Key: wasLeaderKey}
		if wasLeader {
			mark.Value = []byte{}
		}
		_ = r.local.Write(context.Background(), store.Durable, mark) // it matters only for a start without Redis
	}
}

// releaseLease gives up the lease, so that the next gate need not wait for it to expire.
func (r *Replica) releaseLease() {
	r.lease.mu.Lock()
	defer r.lease.mu.Unlock()
	if r.lease.term == nil {
		return
	}
	r.lease.endTerm()
	err := r.withRedis(context.Background(), func() error { return r.release(r.redis.base+"lease", r.id) })
	if err == nil { // otherwise the lease expires by itself
		r.setWasLeader(false)
	}
}

// release deletes the key of a lease or a lock, if the key still holds the token.
func (r *Replica) release(key, token string) error {
	return r.redis.scripts.release.Run(context.Background(), clientOf(r.redis), []string{key}, token).Err()
}

// currentTerm returns the term, or nil if this gate does not lead, and a channel that is closed
// when the next term begins.
func (r *Replica) currentTerm() (term context.Context, newTerm <-chan struct{}) {
	r.lease.mu.Lock()
	defer r.lease.mu.Unlock()
	if r.lease.term != nil && r.lease.term.Err() == nil {
		term = r.lease.term
	}
	return term, r.lease.newTerm
}

// Leads implements store.Shared.
func (r *Replica) Leads() bool {
	term, _ := r.currentTerm()
	return term != nil
}

// WasLastLeader reports whether this gate led when Redis last answered. Only that gate tells the admin
// that Redis is away.
func (r *Replica) WasLastLeader() bool { return r.lease.wasLeader.Load() }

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
